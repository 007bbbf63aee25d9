import os
from pathlib import Path

import jax
import matplotlib
import pytest
from threadpoolctl import threadpool_limits

jax.config.update("jax_enable_x64", True)
matplotlib.use("agg")
threadpool_limits(1)  # the tests run in parallel
# Compilation takes most of their time. The variables reach the notebooks and other subprocesses.
jax.config.update("jax_disable_most_optimizations", True)
os.environ |= {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1", "OPENBLAS_NUM_THREADS": "1"}
# The older code generator compiles faster. XLA aborts on an unknown flag: check it with a new JAX.
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")

DATA = Path(os.environ.get("GFI_DATA", Path(__file__).parents[1] / "shared" / "data"))


@pytest.fixture
def data():
    if not DATA.is_dir():
        pytest.skip("the public data is absent; set GFI_DATA")
    return DATA


def pytest_make_parametrize_id(val, argname):
    # Parallel workers must collect the same ids, and gzip and zip put the time in their bytes.
    return argname if isinstance(val, bytes) else None
