"""The reduced basis, which gfi calls a frame, and Rayleigh-Ritz in it."""
