"""Amplitude, frequency and settling of any waveform, and the readers of captured ones."""
