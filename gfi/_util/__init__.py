"""Helpers that turn what a user passes into plain arrays, and that run threads.

This is the lowest layer of gfi, so every other package may import it.

- `types`: type aliases for the input of the public functions.
- `validation`: checks of arguments, and conversions between NumPy and JAX.
- `host_matrices`: conversion and checks of matrices, and small operations on them.
- `naming`: the matching of vertex names to the rows of a matrix.
- `pandas_objects`: recognition and conversion of Series and DataFrames.
- `spreadsheet_text`: the escaping of names in CSV output.
- `timestamps`: dates and durations as seconds.
- `parallel`: worker threads, and the limit on the threads of BLAS.
"""
