"""Reference slopes, as a fan in the lower left corner, which falling errors leave empty."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from bsdelab.figures import style

# The fan stands this share of the axes away from their left and lower edges.
_INSET = 0.04
# The fan's lines run across this share of the axes' width.
_SPAN = 0.36
# The labels to the right of the fan take this share of the axes' width.
_LABEL_WIDTH = 0.12
# This share of the axes' height is left free between the fan and the lowest curve.
_CLEARANCE = 0.09
# A slope is left out if its label would come within this many points of the one before.
_LABEL_POINTS = 6


def bottom_for_slopes(axes: Axes, slopes: Sequence[float], paths: Sequence[np.ndarray]) -> float:
    """How low the axis must reach for the fan to stay under `paths`, each the rows log10 x and log10 y."""
    if not slopes:
        return axes.get_ylim()[0]
    (start, span), (bottom, top) = _place(axes), np.log10(axes.get_ylim())
    x = np.linspace(start, start + span * (1 + _LABEL_WIDTH / _SPAN), 50)
    upper_edge = -slopes[0] * np.minimum(x - start, span)
    ceiling = min([top, *((np.interp(x, *path) - upper_edge).min() for path in paths if path.size)])
    # Solves bottom + inset + drop + clearance = ceiling, where both gaps grow with the axis.
    gaps = _INSET + _CLEARANCE
    return float(10 ** min(bottom, (ceiling - slopes[-1] * span - gaps * top) / (1 - gaps)))


def _place(axes: Axes) -> tuple[float, float]:
    """Where the fan starts and how far it runs, in log10 x."""
    left, right = np.log10(axes.get_xlim())
    return left + _INSET * (right - left), _SPAN * (right - left)


def draw_slopes(axes: Axes, slopes: Sequence[float]) -> None:
    """`slopes` increase."""
    (start, span), (bottom, top) = _place(axes), np.log10(axes.get_ylim())
    origin = bottom + _INSET * (top - bottom) + max(slopes, default=0) * span
    points_a_decade = axes.bbox.height / axes.figure.dpi * 72 / (top - bottom)
    last = -np.inf
    for slope in slopes:
        if (slope - last) * span * points_a_decade < _LABEL_POINTS * style.scale():
            continue
        last, end = slope, (10 ** (start + span), 10 ** (origin - slope * span))
        axes.plot([10**start, end[0]], [10**origin, end[1]], color=style.GREY, linewidth=0.5, gid="slope")
        axes.annotate(
            "$h$" if slope == 1 else f"$h^{{{slope:g}}}$",
            end,
            xytext=(1.5, 0),
            textcoords="offset points",
            va="center_baseline",
            color=style.GREY,
            size=style.small_type(),
        )
