"""The benchmark: the product's speed and memory beside a bare ZeroMQ loop."""
