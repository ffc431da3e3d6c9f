"""Reads packet captures. `read.py` makes the table."""
