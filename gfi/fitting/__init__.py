"""Host code that turns a family into a Model. It runs NumPy and SciPy in float64.

`fit` is the entry. docs/method.md explains how the modules work together.
"""
