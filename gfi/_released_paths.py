"""Import paths of earlier releases, such as `gfi.queries.low_pass`, whose files have moved.

New code should write `gfi.low_pass`. Nothing is ever removed from the table below.
"""

import sys
from functools import reduce
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from types import ModuleType

# For each former module, the present public names of what it offered. All are relative to `gfi`.
_FORMER_MODULES = {
    "certification": ["certify"],
    "clustering": ["cluster"],
    "fitting.fit": ["fit"],
    "fitting.from_samples": ["fit_samples"],
    "fitting.verdict": ["ConvergenceWarning"],
    "io.vertex_data": ["io.read_features", "io.read_signal"],
    "model": ["Model"],
    "queries": ["eigenvalues", "error_estimate", "filter_bank", "low_pass", "spectrum"],
    "solvers.lowest": ["lowest_eigenpairs"],
    "sweeps": ["low_pass_chunks", "low_pass_sharded"],
    "tracking": ["track"],
}


def register(package: ModuleType) -> None:
    """Make each former module of `package` importable, with the names that it offered."""
    for path, public_names in _FORMER_MODULES.items():
        # Each `reduce` follows a dotted path down from `package`, one part at a time.
        module = reduce(_submodule, path.split("."), package)
        for public_name in public_names:
            parts = public_name.split(".")
            setattr(module, parts[-1], reduce(getattr, parts, package))


def _submodule(parent: ModuleType, name: str) -> ModuleType:
    """The module `name` within `parent`. If there is none, an empty one is created."""
    path = f"{parent.__name__}.{name}"
    if path not in sys.modules:
        sys.modules[path] = module_from_spec(ModuleSpec(path, loader=None, is_package=True))
    setattr(parent, name, sys.modules[path])
    return sys.modules[path]
