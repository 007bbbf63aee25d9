"""The limit that a fit puts on the threads of BLAS is lifted again, also if fits overlap."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import gfi


@pytest.mark.parametrize("main_ends_first", [True, False])
def test_a_fit_that_overlaps_one_in_the_main_thread_leaves_blas_as_it_was(main_ends_first):
    started, inside, ended = (threading.Event() for _ in range(3))

    def run(is_main):
        def family(t):
            if t == 1:
                # Wait until both fits are running. The one to end last also waits for the other.
                (started if is_main else inside).set()
                assert inside.wait(60) and (is_main == main_ends_first or ended.wait(60))
            return np.diag([0.0, 1 + t, 3])

        assert is_main or started.wait(60)
        gfi.fit(family, 1, at=[0.0, 0.5, 1.0])
        ended.set()

    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        before, other = threadpool_info(), pool.submit(run, False)
        run(True)
        other.result()
        assert threadpool_info() == before
