"""What a terminal shows: the live dashboard, progress lines, and the result."""
