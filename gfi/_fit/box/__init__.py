"""The fit over a box of several parameters."""
