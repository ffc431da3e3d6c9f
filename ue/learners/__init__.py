"""Learners choose a UE's bids. Each is one file behind one of the interfaces in `base`."""
