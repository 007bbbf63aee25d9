"""Scripts that produce every figure in the manual. docs/experiments.md says how to run them."""
