"""A user's netlist as a `Network` and a `Reader`: finding which part has which role, and writing its deck."""
