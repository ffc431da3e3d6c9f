"""Finds a remedy for a missed target by trying it."""
