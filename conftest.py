import gc
import inspect
import itertools
import os
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import jax
import matplotlib
import pytest
from beartype import beartype
from jaxtyping import jaxtyped
from threadpoolctl import threadpool_limits

jax.config.update("jax_enable_x64", True)
matplotlib.use("agg")
# The tests run in parallel. The variables hold the libraries that are loaded later to one thread.
threadpool_limits(1)
os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
# Compilation takes most of their time. The variables reach the notebooks and other subprocesses.
jax.config.update("jax_disable_most_optimizations", True)
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
jax.config.update("jax_traceback_in_locations_limit", 0)
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"
# The older code generator compiles faster, and so does one thread when every core is busy.
# XLA aborts on an unknown flag: check these with a new JAX.
os.environ.setdefault(
    "XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
)
# JAX caches millions of objects, and each full garbage collection visits all of them.
gc.set_threshold(50_000)

DATA = Path(os.environ.get("GFI_DATA", Path(__file__).parents[1] / "shared" / "data"))


@pytest.fixture
def data():
    if not DATA.is_dir():
        pytest.skip("the public data is absent; set GFI_DATA")
    return DATA


@pytest.fixture
def checked_shapes(monkeypatch):
    """Check the jaxtyping annotations of the pure JAX modules at each call, inner calls included.

    The annotations name arrays. A test that passes lists, or bad input, does without this fixture.
    """
    from gfi import chebyshev, filters, grassmann, paper
    from gfi._numerics import linalg

    parts = paper.algorithms, paper.eigenpairs, paper.families
    for module in (paper, *parts, grassmann, chebyshev, filters, linalg):
        for name, value in list(vars(module).items()):
            if inspect.isfunction(value) and value.__module__.startswith("gfi."):
                monkeypatch.setattr(module, name, with_checked_shapes(value))


@cache
def with_checked_shapes(function):
    has_shapes = "jaxtyping." in str(function.__annotations__)
    return jaxtyped(typechecker=beartype)(function) if has_shapes else function


@pytest.fixture
def socket_path():
    """A private path for a Unix socket, which stands in for a TCP port.

    Another process can take a free port between the moment that it is chosen and the moment that
    it is bound. The path is not under `tmp_path`, because it may only have about 100 characters.
    """
    with tempfile.TemporaryDirectory() as folder:
        yield f"{folder}/socket"


@pytest.fixture
def fake_clock(monkeypatch):
    """Make the clock of gfi's time budgets advance by one millisecond each time that it is read."""
    readings = itertools.count()
    clock = SimpleNamespace(monotonic=lambda: next(readings) / 1000)
    for name, module in list(sys.modules.items()):
        if name.startswith("gfi._fit.") and getattr(module, "time", None) is time:
            monkeypatch.setattr(module, "time", clock)
    yield
    assert next(readings), "gfi never read the fake clock"


def pytest_make_parametrize_id(val, argname):
    # Parallel workers must collect the same ids, and gzip and zip put the time in their bytes.
    return argname if isinstance(val, bytes) else None
