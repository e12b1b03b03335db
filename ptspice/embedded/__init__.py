"""The readout as a C header: fit its tables, render it, and compare it with `readout`."""
