"""The fit over an interval of one parameter."""
