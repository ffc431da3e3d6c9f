"""A UE process's end of each signalling scheme: what it tells the base station, and when."""
