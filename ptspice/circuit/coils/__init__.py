"""Inductance and coupling from the coils' geometry or from a measurement."""
