"""Runs real programs through a cell, each in a network namespace of its own."""
