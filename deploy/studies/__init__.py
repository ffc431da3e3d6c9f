"""Many runs: sweeps, comparisons, the paper's figures, the overhead and the benchmark."""

MAX_SEEDS, MAX_JOBS = 10_000, 256
