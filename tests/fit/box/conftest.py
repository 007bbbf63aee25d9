"""A spy on the search of a box for its largest error."""

import pytest

from gfi._fit.box import reduction


@pytest.fixture
def last_search(monkeypatch):
    """Gives the `ErrorSamples` of the last search of a fit, and its `LogCoordinates`."""
    seen, sample_errors = [], reduction.sample_errors
    monkeypatch.setattr(
        reduction,
        "sample_errors",
        lambda *a, **kw: seen.append((sample_errors(*a, **kw), a[2])) or seen[-1][0],
    )
    return lambda: seen[-1]
