"""Inductance and coupling from the coils' geometry."""
