"""Learners choose a UE's bids. Each is one file behind an interface in `base`."""
