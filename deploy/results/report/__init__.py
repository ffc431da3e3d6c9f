"""The HTML page made from a run's record."""
