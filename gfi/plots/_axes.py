"""Axes to draw on."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def given_or_new(ax: "Axes | None", projection: str | None = None) -> "Axes":
    """`ax`, or those of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot  # slow to import, and it picks a backend

    return pyplot.subplots(layout="constrained", subplot_kw={"projection": projection})[1]
