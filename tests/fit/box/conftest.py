"""A spy on the search of a box for its largest error."""

import pytest

from gfi._fit.box import reduction


@pytest.fixture
def last_search(monkeypatch):
    """Gives the `ErrorSamples` of the last search of a fit, and its `LogCoordinates`."""
    seen, sample_errors = [], reduction.sample_errors

    def spy(problem, projection, coordinates, **options):
        errors = sample_errors(problem, projection, coordinates, **options)
        seen.append((errors, coordinates))
        return errors

    monkeypatch.setattr(reduction, "sample_errors", spy)
    return lambda: seen[-1]
