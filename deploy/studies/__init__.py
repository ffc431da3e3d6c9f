"""Studies made of many runs: the paper's figures, sweeps, comparisons, overhead and speed."""
