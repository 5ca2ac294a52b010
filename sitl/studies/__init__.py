"""Monte Carlo studies: each of the paper's results, and sweeps of any scenario."""
