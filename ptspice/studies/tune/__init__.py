"""Choosing I_tail and the capacitors: theory searches, and SPICE decides."""
