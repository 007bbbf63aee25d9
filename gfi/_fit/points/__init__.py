"""The fit at given points."""
