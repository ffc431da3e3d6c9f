"""Answers watchers: their snapshots, and their commands."""
