"""Environments for reinforcement learning, on the same station and link as every other mode."""
