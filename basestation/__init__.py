"""The base station: Algorithm 2, its channels and policies, its statistics, and its daemon."""
