"""Many runs: sweeps, comparisons, the paper's figures, the overhead and the benchmark."""
