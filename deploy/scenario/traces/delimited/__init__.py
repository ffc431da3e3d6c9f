"""Reads a table of text whose cells stand between separators. `read.py` lists the steps."""
