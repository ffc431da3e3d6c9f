"""The live dashboard, and the other ways of following a running cell."""
