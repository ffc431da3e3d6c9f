"""Studies of a user's scenario: sweeps and comparisons."""
