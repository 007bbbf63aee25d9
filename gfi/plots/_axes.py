"""The axes on which the functions of `gfi.plots` draw.

Matplotlib is slow to import, and importing `pyplot` also picks a backend. So all modules of this
package import it inside their functions, and `import gfi` does not load it.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes_or_new(ax: "Axes | None", projection: str | None = None) -> "Axes":
    """Return `ax`, or if it is None, the axes of a new pyplot figure with this `projection`."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    _, new_axes = pyplot.subplots(layout="constrained", subplot_kw={"projection": projection})
    return new_axes
