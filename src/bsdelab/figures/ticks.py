"""Ticks on logarithmic axes."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullLocator

from bsdelab.figures import style

# An axis of errors has about this many ticks at most, so that their labels stay apart.
_MOST_TICKS = 7
# An axis runs past the data by this share of their range, so that no marker is cut.
_PADDING = 0.05


def set_log_ticks(axis: Axis) -> None:
    """At powers of ten. An axis that may hold only one of them gets 2 and 5 times each as well."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5), numticks=_MOST_TICKS))
    axis.set_major_formatter(LogFormatterSciNotation(minor_thresholds=(math.inf, math.inf)))
    axis.set_minor_locator(NullLocator())


def log_limits(values: np.ndarray) -> tuple[float, float]:
    """For the positive `values`, and a decade apart at least, or a small change would look like a trend."""
    logs = np.log10(values[np.isfinite(values) & (values > 0)])
    low, high = (logs.min(), logs.max()) if logs.size else (0, 0)
    pad = max(_PADDING * (high - low), (1 - (high - low)) / 2)
    return 10 ** (low - pad), 10 ** (high + pad)


def set_cost_ticks(axes: Axes) -> None:
    """At the roundest numbers of which the log axis holds a few."""
    left, right = axes.get_xlim()
    decades = range(math.floor(math.log10(left)), math.ceil(math.log10(right)))
    for mantissas in ((1,), (1, 3), (1, 2, 5), range(1, 10), np.arange(10, 100) / 10):
        candidates = [value for k in decades for m in mantissas if left <= (value := m * 10.0**k) <= right]
        if len(candidates) > 2:
            break
    set_x_ticks(axes, candidates or [math.sqrt(left * right)])


def set_x_ticks(axes: Axes, candidates: Sequence[float]) -> None:
    left, right = axes.get_xlim()
    labels = {value: np.format_float_positional(value, precision=8, trim="-") for value in candidates}
    points_a_decade = axes.bbox.width / axes.figure.dpi * 72 / math.log10(right / left) / style.scale()
    for stride in range(1, len(candidates) + 1):
        ticks = candidates[::stride]
        gaps = ((math.log10(b / a) * points_a_decade, labels[a] + labels[b]) for a, b in pairwise(ticks))
        if all(gap >= 2 * len(digits) + 3 for gap, digits in gaps):
            break
    axes.set_xticks(ticks, [labels[tick] for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
