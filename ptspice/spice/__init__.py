"""Everything that touches ngspice: decks, device libraries, the test bench and workers."""
