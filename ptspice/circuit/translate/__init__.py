"""Transistor models: the built-in ones, and users' files reduced to plain, safe ngspice text."""
