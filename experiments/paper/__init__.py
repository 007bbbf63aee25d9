"""The paper's own experiments, repeated with `gfi.paper`."""
