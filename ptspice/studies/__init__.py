"""Many operating points at once: sweeps, tuning, Monte Carlo and regression baselines."""
