"""Host code that turns a family into a Model. It runs NumPy and SciPy in float64.

`fit` checks the arguments, and `driver` runs the three stages: `expansion`, `reduction` and
`interpolation`. docs/method.md leads from each formula to its file.
"""
