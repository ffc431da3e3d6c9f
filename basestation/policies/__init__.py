"""Policies score the UEs of a slot. Each is one file behind the interface in `base`."""
