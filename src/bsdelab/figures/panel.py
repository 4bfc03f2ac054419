"""Log-log panels: errors along their ladders, with each fitted rate in the right margin."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import offset_copy

from bsdelab.figures import style
from bsdelab.figures.slopes import bottom_for_slopes, draw_slopes
from bsdelab.figures.style import LineStyle
from bsdelab.figures.ticks import log_limits, set_cost_ticks, set_log_ticks, set_x_ticks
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
# Panels share their range up to this ratio of its ends, which holds all that lies between round-off and 1.
_WIDEST_SHARED_RANGE = 1e20
# The axis of steps or of cost runs past the data by this share of their range, so that no marker is cut.
_X_PADDING = 0.05


@dataclass(frozen=True)
class Curve:
    x: np.ndarray
    errors: ErrorSequence
    fit: Fit
    style: LineStyle
    # Half the length of each error bar, or NaN.
    bar: np.ndarray

    @property
    def marker(self) -> LineStyle:
        return style.marks_only(self.style)

    @property
    def y(self) -> np.ndarray:
        is_drawn = ~self.errors.diverged & (self.errors.size > 0) & (self.x > 0)
        return np.where(is_drawn, np.clip(self.errors.size, _SMALLEST, _LARGEST), np.nan)

    @property
    def extent(self) -> np.ndarray:
        return np.concatenate([self.y, self.y - self.bar, np.minimum(self.y + self.bar, _LARGEST)])

    @property
    def path(self) -> np.ndarray:
        """The rows log10 x and log10 y of the points that are drawn, from left to right."""
        points = np.log10(np.array([self.x, self.y])[:, np.isfinite(self.y)])
        return np.asarray(points[:, np.argsort(points[0])])

    @property
    def has_points_at_the_floor(self) -> bool:
        return bool((np.isfinite(self.y) & ~self.errors.is_resolved).any())


def draw_panels(panels: Mapping[Axes, Sequence[Curve]], is_crowded: bool, against: str) -> None:
    """All have the same ranges, unless one's errors would flatten those of the others."""
    everything = [curve for curves in panels.values() for curve in curves]
    bottom, top = log_limits(np.concatenate([curve.extent for curve in everything]))
    if len(panels) > 1 and top > _WIDEST_SHARED_RANGE * bottom:
        for axes, curves in panels.items():
            draw_panels({axes: curves}, is_crowded, against)
        return
    rows = max(sum(bool(curve.errors.diverged.any()) for curve in curves) for curves in panels.values())
    rows = min(rows, 1) if is_crowded else rows
    band = min(_DIVERGED_POINTS * (rows + 1) / _height(next(iter(panels))), 0.5) if rows else 0
    top *= min((top / bottom) ** (band / (1 - band)), _LARGEST)
    x = np.log10([value for curve in everything for value in curve.x if value > 0] or [1])
    pad = _X_PADDING * max(np.ptp(x), 1)
    # A time is no power of h: it has a part that no step costs.
    slopes = {axes: _reference_slopes(curves) * (against != "cpu_time") for axes, curves in panels.items()}
    for axes in panels:
        axes.set(
            xscale="log",
            yscale="log",
            xlim=(10 ** (x.min() - pad), 10 ** (x.max() + pad)),
            ylim=(bottom, top),
        )
    bottom = min(bottom_for_slopes(axes, slopes[axes], [c.path for c in panels[axes]]) for axes in panels)
    for axes, curves in panels.items():
        axes.set_ylim(bottom=bottom)
        set_log_ticks(axes.yaxis)
        if against == "n":
            set_x_ticks(axes, sorted({int(value) for curve in everything for value in curve.x}))
        else:
            set_cost_ticks(axes)
        _draw_curves(axes, curves, is_crowded)
        draw_slopes(axes, slopes[axes])
        if not is_crowded:
            _list_rates(axes, curves, "rate" if against == "n" else "rate in $h$")


def _draw_curves(axes: Axes, curves: Sequence[Curve], is_crowded: bool) -> None:
    for curve in curves:
        if is_crowded:
            axes.plot(curve.x, curve.y, color=curve.style["color"], linewidth=0.4, alpha=0.6)
            continue
        axes.plot(curve.x, curve.y, **style.hollow(curve.style))
        resolved = curve.errors.is_resolved
        axes.plot(curve.x[resolved], curve.y[resolved], **curve.marker)
        draw_bars(axes, curve.x, curve.y, curve.bar, curve.style)
    for row, curve in enumerate(curve for curve in curves if curve.errors.diverged.any()):
        _mark_divergence(axes, curve, 0 if is_crowded else row)


def draw_bars(axes: Axes, x: np.ndarray, y: np.ndarray, bar: np.ndarray, look: LineStyle) -> None:
    if np.isfinite(bar).any():
        axes.vlines(x, y - bar, y + bar, color=look["color"], linewidth=0.5, gid="bars")


def _height(axes: Axes) -> float:
    return float(axes.bbox.height / axes.figure.dpi * 72)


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
    return sorted(set(expected or [round(curve.fit.rate) for curve in drawn if 0.5 < curve.fit.rate < 20]))


def _list_rates(axes: Axes, curves: Sequence[Curve], heading: str) -> None:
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
        rate += "*" * (curve.errors.expected == 0)
        write(rate, (1, height), xytext=(9, 0), va="center_baseline", gid="rate")
    write(heading, (1, 1), xytext=(9 if heading == "rate" else 2, 2), style="italic")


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
