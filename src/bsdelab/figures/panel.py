"""One log-log panel: errors along their ladders, with each fitted rate in the right margin."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator
from matplotlib.transforms import offset_copy

from bsdelab.figures import style
from bsdelab.figures.slopes import add_reference_slopes
from bsdelab.figures.style import LineStyle
from bsdelab.studies.analysis.rates import ErrorSequence, Fit

COST_LABELS = {"n": "Time steps $n$", "evaluations": "Driver evaluations", "cpu_time": "CPU time (s)"}
# The rates in the margin are at least this many points apart, which is a line of small type.
_RATE_POINTS = 7.5
# Each series that diverges gets a row of crosses this many points high.
_DIVERGED_POINTS = 5
# A smaller error is drawn at this size, or the padded log axis would underflow.
_SMALLEST = 1e-100
# A larger error is drawn at this size, or the padded log axis would overflow.
_LARGEST = 1e100


@dataclass(frozen=True)
class Curve:
    x: np.ndarray
    errors: ErrorSequence
    fit: Fit
    style: LineStyle

    @property
    def marker(self) -> LineStyle:
        return style.marks_only(self.style)

    @property
    def y(self) -> np.ndarray:
        is_drawn = ~self.errors.diverged & (self.errors.size > 0) & (self.x > 0)
        return np.where(is_drawn, np.clip(self.errors.size, _SMALLEST, _LARGEST), np.nan)

    @property
    def path(self) -> np.ndarray:
        """The rows log10 x and log10 y of the points that are drawn, from left to right."""
        points = np.log10(np.array([self.x, self.y])[:, np.isfinite(self.y)])
        return np.asarray(points[:, np.argsort(points[0])])

    @property
    def has_points_at_the_floor(self) -> bool:
        return bool((np.isfinite(self.y) & ~self.errors.is_resolved).any())


def draw_panel(axes: Axes, curves: Sequence[Curve], is_crowded: bool, against: str) -> None:
    diverging = [curve for curve in curves if curve.errors.diverged.any()]
    _set_scales(axes, curves, 0 if not diverging else 1 if is_crowded else len(diverging))
    for curve in curves:
        if is_crowded:
            axes.plot(curve.x, curve.y, color=curve.style["color"], linewidth=0.4, alpha=0.6)
            continue
        axes.plot(curve.x, curve.y, **style.hollow(curve.style))
        resolved = curve.errors.is_resolved
        axes.plot(curve.x[resolved], curve.y[resolved], **curve.marker)
    for row, curve in enumerate(diverging):
        _mark_divergence(axes, curve, 0 if is_crowded else row)
    # A time is no power of h: it has a part that no step costs.
    if against != "cpu_time":
        add_reference_slopes(axes, _reference_slopes(curves), [curve.path for curve in curves])
    axes.yaxis.set_major_locator(LogLocator(numticks=7))
    axes.yaxis.set_minor_locator(NullLocator())
    if against == "n":
        _set_ticks(axes, sorted({int(value) for curve in curves for value in curve.x}))
    else:
        set_cost_ticks(axes)
    if not is_crowded:
        _list_rates(axes, curves)


def _height(axes: Axes) -> float:
    return float(axes.bbox.height / axes.figure.dpi * 72)


def _set_scales(axes: Axes, curves: Sequence[Curve], diverged_rows: int) -> None:
    axes.set(xscale="log", yscale="log")
    x = np.log10([value for curve in curves for value in curve.x if value > 0] or [1])
    y = np.concatenate([curve.path[1] for curve in curves])
    y = y if y.size else np.zeros(1)
    x_pad, y_pad = max(0.05 * np.ptp(x), 0.05), max(0.05 * np.ptp(y), (1 - np.ptp(y)) / 2)
    band = min(_DIVERGED_POINTS * (diverged_rows + 1) / _height(axes), 0.5) if diverged_rows else 0
    top = y.max() + y_pad + (np.ptp(y) + 2 * y_pad) * band / (1 - band)
    axes.set(xlim=(10 ** (x.min() - x_pad), 10 ** (x.max() + x_pad)), ylim=(10 ** (y.min() - y_pad), 10**top))


def set_cost_ticks(axes: Axes) -> None:
    """At the roundest numbers of which the log axis holds a few."""
    left, right = axes.get_xlim()
    decades = range(math.floor(math.log10(left)), math.ceil(math.log10(right)))
    for mantissas in ((1,), (1, 3), (1, 2, 5), range(1, 10), np.arange(10, 100) / 10):
        candidates = [value for k in decades for m in mantissas if left <= (value := m * 10.0**k) <= right]
        if len(candidates) > 2:
            break
    _set_ticks(axes, candidates or [math.sqrt(left * right)])


def _set_ticks(axes: Axes, candidates: Sequence[float]) -> None:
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


def _mark_divergence(axes: Axes, curve: Curve, row: int) -> None:
    """In a band above the data, one row a series."""
    x = curve.x[curve.errors.diverged]
    height = 1 - _DIVERGED_POINTS * (row + 1) / _height(axes)
    axes.plot(
        x,
        np.full(len(x), height),
        marker="x",
        linestyle="none",
        color=curve.style["color"],
        transform=axes.get_xaxis_transform(),
        gid="diverged",
    )


def _reference_slopes(curves: Sequence[Curve]) -> list[float]:
    """Those of the theory, or where it gives none, the whole numbers nearest to what is seen."""
    drawn = [curve for curve in curves if curve.path.shape[1] > 1]
    expected = [curve.errors.expected for curve in drawn if curve.errors.expected > 0]
    return expected or [round(curve.fit.rate) for curve in drawn if 0.5 < curve.fit.rate < 20]


def _list_rates(axes: Axes, curves: Sequence[Curve]) -> None:
    """Each beside its series' marker, as level with the end of its line as the others allow."""
    bottom, top = np.log10(axes.get_ylim())
    lasts = [curve.path[1, -1] if curve.path.size else bottom for curve in curves]
    ends = (np.where([curve.errors.diverged[-1] for curve in curves], top, lasts) - bottom) / (top - bottom)
    order = np.argsort(ends, kind="stable")
    heights = spread(ends[order], min(_RATE_POINTS * style.scale() / _height(axes), 1 / len(curves)))
    marks = offset_copy(axes.transAxes, axes.get_figure(root=True), x=5, units="points")
    write = partial(
        axes.annotate, xycoords=axes.transAxes, textcoords="offset points", size=style.small_type()
    )
    for curve, height in zip((curves[k] for k in order), heights, strict=True):
        axes.plot([1], [height], **curve.marker, transform=marks, clip_on=False)
        rate = f"{curve.fit.rate:z.2f}".replace("-", "−") if math.isfinite(curve.fit.rate) else "–"
        rate = rate if curve.fit.is_settled else f"({rate})"
        write(rate, (1, height), xytext=(9, 0), va="center_baseline", gid="rate")
    write("rate", (1, 1), xytext=(9, 2), style="italic")


def spread(wanted: np.ndarray, gap: float) -> np.ndarray:
    """The nearest positions to the increasing `wanted` that are `gap` apart and inside [0, 1]."""
    offsets = gap * np.arange(len(wanted))
    # Without the gaps, the positions need only keep their order: pool neighbours that do not.
    pools: list[list[float]] = []
    for value in wanted - offsets:
        pools.append([value])
        while len(pools) > 1 and np.mean(pools[-2]) > np.mean(pools[-1]):
            pools[-2:] = [pools[-2] + pools[-1]]
    pooled = np.array([np.mean(pool) for pool in pools for _ in pool])
    return np.asarray(np.clip(pooled, gap / 2, 1 - gap / 2 - offsets[-1]) + offsets)
