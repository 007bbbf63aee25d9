"""Scripts that repeat the experiments of the paper, with its algorithms from `gfi.paper`."""
