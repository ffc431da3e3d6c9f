"""Results as they are printed: tables, notes and small drawings."""
