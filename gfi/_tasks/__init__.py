"""Public functions that build on the queries of a fitted model.

- `tracking` has `gfi.track`, which follows each eigenvector along t, through crossings.
- `clustering` has `gfi.cluster`, for spectral clusters that keep their numbers along t. It takes
  its eigenvectors from `embedding`, and groups their rows with `k_means`.
- `certification` has `gfi.certify`, which proves a bound on the model's error at given t.
- `reconstruction` has `gfi.reconstruct`, which fills in the missing values of a signal.

Only `reconstruct` is written in JAX. The others run in NumPy, and do not work under `jit`.
"""
