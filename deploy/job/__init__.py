"""Turns a checked scenario into the job that a base station runs."""
