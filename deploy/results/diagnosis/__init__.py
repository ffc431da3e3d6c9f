"""Explains from a finished run's own data what went wrong in it, and what to change."""
