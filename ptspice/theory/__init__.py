"""Predictions by pure numerics. A device reaches this package only as curves."""
