"""A channel's noise: how it grows with the brightness, and how neighbours share it."""
