"""From readings of amplitude and frequency back to R2, k and temperature."""
