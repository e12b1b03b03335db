"""What a [spec] asks for, and whether a board gives it. Tuning and Monte Carlo share this."""
