"""The run record: its folder, what is written into it, and the report made from it."""
