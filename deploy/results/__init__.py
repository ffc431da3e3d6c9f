"""What a run leaves and shows: its record, the dashboard, the result and the report."""
