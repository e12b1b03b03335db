"""The circuit as a `Network` and a `Reader`, built from a design or read from SPICE text."""
