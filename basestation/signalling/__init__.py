"""The base station's end of each signalling scheme: how it learns what the UEs would bid."""
