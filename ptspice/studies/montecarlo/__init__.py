"""Boards drawn from the parts' tolerances, each simulated and judged."""
