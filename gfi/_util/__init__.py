"""Checks of arguments, names of vertices, dates and threads. Every other package may use these."""
