"""The user device: Algorithm 1, its traffic, queues and learners, and its daemon."""
