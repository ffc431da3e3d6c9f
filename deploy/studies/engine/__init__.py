"""What every study shares: its runs, their workers and their cache, and its table."""
