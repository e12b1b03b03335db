"""Readers for oscilloscope exports and simulator raw files."""
