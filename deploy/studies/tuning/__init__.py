"""Finds the setting with which a scheduler meets every target on the least power."""
