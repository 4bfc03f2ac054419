"""What events on dates ask of a grid in d = 1: values between the nodes, and room for the jumps of X."""

import math
from copy import copy
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev

from bsdelab.arrays import Array
from bsdelab.expectations.grid.kinks import kernel_series
from bsdelab.expectations.grid.stencils import mirrored
from bsdelab.expectations.interface import NEEDED_DEPTH, Change, Sampled
from bsdelab.expectations.panels import cell_moments
from bsdelab.problems.equation import Equation

if TYPE_CHECKING:
    from bsdelab.expectations.grid.tensor import Chart, Grid

AnyChart = TypeVar("AnyChart", bound="Chart")

# Standard deviations at which the reach is tabled, and the shares of each that may be spent before a date.
_LEVELS = np.concatenate([np.arange(0, 12, 0.5), [12, 15, 21, 30, 42]])
_SHARES = np.sin(np.linspace(-math.pi / 2, math.pi / 2, 33))
# The furthest jump that a chart is searched for, in standard deviations.
_FURTHEST = 4000.0
# A jump onto a wall that the chart never reaches, such as a price of 0, is followed until e^-(2 + 2 depth)
# of the distance is left. So a wider grid comes closer, and shows whether that was close enough.
_APPROACH = 2.0
# Each step of the secant method squares a relative error of a cell, or nearly.
_SECANT_STEPS = 4


def transformed(grid: "Grid", t: float, y: Array, change: Change) -> Array:
    """Averaged against each node's kernel, as a terminal condition with a kink is."""
    (nodes,), (spacing,), (p,), N = grid.axes, grid.spacings, grid.half_widths, grid.size
    # Cell c starts at node c - p, so that every node has the whole of its kernel.
    cells, kernels = N + 2 * p - 1, kernel_series(p)
    series = kernels @ sliding_window_view(y[mirrored(np.arange(1 - 2 * p, N + 2 * p - 1), N)], 2 * p).T

    def interpolated(positions: Array) -> Array:
        """Each row lies within one cell."""
        cell = positions[:, :1].astype(int).clip(0, cells - 1)
        return np.asarray(
            chebyshev.chebval(2 * (positions - cell) - 1, series[:, cell], tensor=False)
        ).ravel()

    def sample(panels: Array) -> Sampled:
        grid.spend(4e-4 + 1e-7 * panels.size)
        positions = panels.ravel()
        xi = nodes[0] + spacing * (positions - p)

        def later(x: Array | None) -> Array:
            return interpolated(
                panels if x is None else (located(grid, t, x)[:, None] - nodes[0]) / spacing + p
            )

        needed = grid.needed[(positions.astype(int) - p).clip(0, N - 1)] & (
            np.abs(positions - cells / 2) < N / 2
        )
        return change(grid.chart.points(t, [xi])[0], needed, later)

    shares = cell_moments(sample, cells, np.pad(grid.importance, (p, p - 1)), grid.rtol) @ kernels
    return np.asarray(np.sum([shares[2 * p - 1 - m : 2 * p - 1 - m + N, m] for m in range(2 * p)], axis=0))


def located(grid: "Grid", t: float, x: Array) -> Array:
    """ξ; that of the nearer edge, for a point that lies beyond the grid."""
    (axis,) = grid.mesh.axes
    return _inverse(grid.chart, t, np.linspace(axis.low, axis.high, 2 * axis.points + 1), x)


def _inverse(chart: "Chart", t: float, table: Array, x: Array) -> Array:
    on_table = chart.points(t, [table])[0]
    if on_table[0] > on_table[-1]:
        table, on_table = table[::-1], on_table[::-1]
    x = x.clip(on_table[0], on_table[-1])
    k = np.searchsorted(on_table, x).clip(1, len(table) - 1)
    low, high = np.minimum(table[k - 1], table[k]), np.maximum(table[k - 1], table[k])
    (before, miss_before), (xi, miss) = ((table[j], on_table[j] - x) for j in (k - 1, k))
    for _ in range(_SECANT_STEPS):
        move = np.nan_to_num(miss * (xi - before) / (miss - miss_before), posinf=0, neginf=0)
        before, miss_before, xi = xi, miss, (xi - move).clip(low, high)
        miss = chart.points(t, [xi])[0] - x
    return np.asarray(xi)


def with_jumps(chart: AnyChart, equation: Equation) -> AnyChart:
    """The same coordinates, with a reach that takes in the jumps of X."""
    if not equation.conditions.has_jumps:
        return chart
    reach, wider = _Reach(chart, equation), copy(chart)
    wider.span, wider.depth, wider.at_depth = reach.span, reach.depth, reach.at_depth  # type: ignore[method-assign]
    return wider


class _Reach:
    """`margins`, shaped (2, levels), is how much further down and up a path of each level can end."""

    def __init__(self, chart: "Chart", equation: Equation) -> None:
        self.chart, self.equation, self.margins = chart, equation, np.zeros((2, len(_LEVELS)))
        outwards = np.sinh(np.linspace(-1, 1, 4001) * math.asinh(_FURTHEST))
        self.table = np.unique((chart.origin[0] + chart.units[0] * outwards).clip(*chart.walls[0]))
        for t, events in equation.conditions.events.items():
            if any(event.x is not None for event in events):
                self._take_in(t)
        self.levels = np.append(_LEVELS, 100 * _LEVELS[-1])
        self.sides = np.array([self.at_depth(0, side * np.maximum(self.levels, 1e-9)) for side in (-1, 1)])

    def _take_in(self, t: float) -> None:
        chart, share = self.chart, t / self.equation.T
        spent = _LEVELS[:, None] * _SHARES
        below, above = (np.interp(np.abs(spent), _LEVELS, margin) for margin in self.margins)
        plain = chart.at_depth(0, spent * math.sqrt(share))
        before = np.array([plain - below, plain, plain + above]).clip(*chart.walls[0])
        after = self._jumped(t, before, np.broadcast_to(np.abs(spent) <= NEEDED_DEPTH, before.shape))
        left = chart.units[0] * np.sqrt((_LEVELS[:, None] ** 2 - spent**2).clip(0) * (1 - share))
        for margin, side in zip(self.margins, (-1, 1), strict=True):
            gain = (side * after + left).max(axis=(0, 2)) - (side * before + left).max(axis=(0, 2))
            margin[:] = np.maximum.accumulate(margin + np.maximum(gain, 0))

    def _jumped(self, t: float, xi: Array, needed: Array) -> Array:
        on_table, (x0,) = self.chart.points(t, [self.table])[0], self.equation.x0
        is_usable = np.abs(on_table) < 1e100
        low, high = on_table[is_usable].min(), on_table[is_usable].max()
        x = start = self.chart.points(t, [xi])[0]
        for jump in (event.x for event in self.equation.conditions.events[t] if event.x is not None):
            x = jump.defined(t, [x], needed)
            if (strays := needed & (np.abs(x - x.clip(low, high)) > 1e-9 * (np.abs(start) + abs(x0)))).any():
                first = np.where(strays, np.abs(start - x0), math.inf).argmin()
                raise jump.blame(
                    f"takes X from {start.flat[first]:.4g} to {x.flat[first]:.4g} at t = {t:.4g}, outside "
                    "the states of its diffusion. For a cash dividend, write max(x - 5, 0)"
                )
        rest = np.exp(-_APPROACH * (1 + _LEVELS[:, None]))
        x = x.clip(np.minimum(low + (x0 - low) * rest, start), np.maximum(high + (x0 - high) * rest, start))
        return np.where(np.isfinite(x), _inverse(self.chart, t, self.table[is_usable], x), xi)

    def at_depth(self, axis: int, depth: Array) -> Array:
        below, above = (np.interp(np.abs(depth), _LEVELS, margin) for margin in self.margins)
        xi = self.chart.at_depth(axis, depth) + above * (depth > 0) - below * (depth < 0)
        return np.asarray(xi.clip(*self.chart.walls[axis]))

    def depth(self, axis: int, xi: Array) -> Array:
        low, high = self.sides
        return np.asarray(np.maximum(np.interp(-xi, -low, self.levels), np.interp(xi, high, self.levels)))

    def span(self, axis: int, radius: float) -> tuple[float, float]:
        below, above = (float(np.interp(radius, _LEVELS, margin)) for margin in self.margins)
        (low, high), (lower_wall, upper_wall) = self.chart.span(axis, radius), self.chart.walls[axis]
        return max(low - below, lower_wall), min(high + above, upper_wall)
