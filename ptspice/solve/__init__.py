"""Steady states of one operating point or many: cold starts, shooting and harmonic balance."""
