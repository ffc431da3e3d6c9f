"""The run record: its folder, and what is written into it."""
