"""Nodes along one axis: on x0 and on every kink of the data, and crowded round those and the domain's ends.

They are about equally spaced in a smooth function of s, their count. So each level has the same shape as the
one before, and the error can be extrapolated.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator

from bsdelab.arrays import Array
from bsdelab.expectations.fixed_nodes.kinks import Layer, kinks_of
from bsdelab.expectations.fixed_nodes.region import Region
from bsdelab.expectations.method import by_dimension
from bsdelab.expectations.unseen.outside import BANDS
from bsdelab.problems import breaks
from bsdelab.problems.fields import Field

# The coarsest cells are at most so many standard deviations long: in d = 1, and in d = 2.
_LENGTH = (0.3, 0.6)
# The last at each end may be cut to this share of its length.
_SHORTEST_LAST_CELL = 0.5
# A narrow domain has at least so many of them.
_FEWEST_CELLS = 8
# Nodes crowd within so many standard deviations of x0 and of a kink, unless a drift makes a thinner layer.
_LAYER = 0.3
# A nonlinear driver acts on a jump of g while that is still sharp, so it gets a layer this thin.
_JUMP_LAYER = 3e-3
# No layer is taken to be thinner than this, which bounds the nodes that it takes.
_THINNEST = 1e-4
# A layer takes as many nodes as this length in s, for each factor of e in the distance from it.
_GRADING = 0.7
# Where X travels further than this in s, the layers' share of the nodes is kept up.
_USUAL_SPAN = 15.0
# A kink gets no node if another is within this share of the thinnest layer.
_SLIVER = 1e-3
# So many kinks get a layer. More, as a table has, would take all the nodes.
_MOST_LAYERS = 6
# Kinks are looked for up to so many standard deviations out.
_SEARCHED = 6.0
# Those that no formula names are located to about this share of x. A node's two sides are read clear of that.
_LOCATED = 1e-10
# g jumps on a kink if it changes across that by this share of its size.
_JUMP = 1e-4
# The count is inverted from a table, with so many points for each layer.
_TABLE_POINTS = 400
# So many of Newton's steps then make the nodes smooth.
_NEWTON_STEPS = 2
# Two places that differ by this share differ by round-off.
_SAME_PLACE = 1e-13


def beside(x: Array) -> Array:
    """Just left and just right of each node, and within the ends."""
    nudge = np.minimum(_LOCATED * (np.abs(x) + np.ptp(x)), np.gradient(x) / 100)
    return np.array([x - nudge, x + nudge]).clip(x[0], x[-1])


class Nodes:
    """`scale` is about the size of y."""

    def __init__(self, region: Region, scale: float) -> None:
        self.region, self.scale, self.searched = region, scale, region.span(_SEARCHED)
        kinks, (first, last) = self._kinks(), region.s_of(np.array(self.searched)).tolist()
        centres = [region.x0, *kinks[:_MOST_LAYERS], *(end for end in region.ends if end in self.searched)]
        layers = [Layer(x, self._layer_width(x, x in kinks)) for x in dict.fromkeys(centres)]
        self.centres, self.widths = region.s_of(np.array(layers)[:, 0]), np.array(layers)[:, 1]
        self.grading = _GRADING * max((last - first) / _USUAL_SPAN, 1)
        self.length = min(by_dimension(_LENGTH, region.equation.d), (last - first) / _FEWEST_CELLS)
        self.kinks, self.pinned = kinks, self._apart([*kinks, *region.lattice(self.searched)])
        reach = np.ptp(region.s_of(np.array(self.pinned)))
        offsets = np.sinh(np.linspace(-1, 1, _TABLE_POINTS) * np.arcsinh(reach / self.widths[:, None]))
        self._s = np.unique(self.centres[:, None] + self.widths[:, None] * offsets)
        self._counts = self._count(self._s)[0]

    def suits(self, other: "Nodes") -> bool:
        """Whether these nodes lie on all that the other's must."""
        ours, theirs = ([*each.region.ends, *each.region.walls, *each.kinks] for each in (self, other))
        return len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=_SAME_PLACE, atol=0)

    def _kinks(self) -> list[float]:
        """Those of the terminal condition and the obstacles come first."""
        equation, found = self.region.equation, list[float]()
        conditions = equation.conditions
        terminals, drivers = zip(*((own.terminal, own.driver) for own in equation.distinct), strict=True)
        # In d = 1 an event's kinks are integrated over, wherever they fall.
        of_events = conditions.of_events if equation.d > 1 else []
        fields = [*terminals, *conditions.obstacles, *of_events]
        for field in (each for each in (*fields, *equation.coefficients, *drivers) if each.depends_on("x")):
            t = equation.T if field in terminals else equation.T / 2
            found += kinks_of([field], t, self.region, self.searched) or self._unnamed_kinks(field, t)
        return list(dict.fromkeys(found))

    def _unnamed_kinks(self, field: Field, t: float) -> list[float]:
        """Along x = x0 + width·sinh(u), which is smooth, and dense where X mostly is."""
        if field.is_formula:
            return []
        region = self.region
        width = np.ptp(region.within(1.0)) / 2
        first, last = np.arcsinh((np.array(self.searched) - region.x0) / width).tolist()

        def x_of(u: Array) -> Array:
            return np.asarray(region.x0 + width * np.sinh(first + u))

        def signal(u: Array) -> Array:
            y, z = np.full(u.shape, self.scale), np.zeros((region.equation.d, *u.shape))
            return field(t, region.states(x_of(u)), y, z)[None]

        return list(x_of(np.array(breaks.of_function(signal, last - first))).tolist())

    def _layer_width(self, x: float, is_kink: bool) -> float:
        """In s: that of σ²/|b|, within which the diffusion holds its own against the drift."""
        region, equation = self.region, self.region.equation
        drift, variance = region.drift_and_variance(np.array([x]))
        # A coordinate without noise has no layer.
        thickness = np.where(variance * np.abs(drift) > 0, variance / np.abs(drift), math.inf).min(axis=0)
        width = np.abs(region.s_of(x + thickness * [-1, 1]) - region.s_of(x)).max()
        if is_kink and not equation.is_linear:
            sides = x + _LOCATED * (abs(x) + np.ptp(region.within(1.0))) * np.array([-1, 1])
            jumps = (np.ptp(own.terminal(own.T, region.states(sides))) for own in equation.distinct)
            if max(jumps) > _JUMP * self.scale:
                width = min(width, _JUMP_LAYER)
        return float(np.clip(width, _THINNEST, _LAYER))

    def _apart(self, kinks: Sequence[float]) -> list[float]:
        """The two ends of the region, x0 and the kinks, in order.

        None is so near another as to cut a sliver.
        """
        region = self.region
        is_on_x0 = [x for x in kinks if math.isclose(x, region.x0, rel_tol=1e-12, abs_tol=1e-300)]
        found = [*region.span(BANDS[-1]), *(is_on_x0[:1] or [region.x0])]
        for x in kinks:
            if np.abs(region.s_of(np.array(found)) - region.s_of(x)).min() > self.widths.min() * _SLIVER:
                found.append(x)
        return sorted(set(found))

    def _count(self, s: Array) -> tuple[Array, Array]:
        """The number of cells of unit length up to each s, and their density."""
        offsets = s[:, None] - self.centres
        of_layers = np.arcsinh(offsets / self.widths) - np.arcsinh(offsets)
        slopes = 1 / np.hypot(offsets, self.widths) - 1 / np.hypot(offsets, 1)
        return s + self.grading * of_layers.sum(axis=1), 1 + self.grading * slopes.sum(axis=1)

    def _x_of(self, counts: Array) -> Array:
        s = np.interp(counts, self._counts, self._s)
        for _ in range(_NEWTON_STEPS):
            found, density = self._count(s)
            s -= (found - counts) / density
        return self.region.x_of(s)

    def coarsest(self, radius: float) -> tuple[Array, Array]:
        """The counts of the nodes that cover this radius, and x where a node is pinned; else NaN.

        A wider radius only adds cells at the ends, so that the change is from the width alone.
        """
        counts, x = self._all_coarsest
        low, high = self._count(self.region.s_of(np.array(self.region.span(radius))))[0]
        kept = slice(
            max(int(np.searchsorted(counts, low, "right")) - 1, 0), int(np.searchsorted(counts, high)) + 1
        )
        counts, x = counts[kept].copy(), x[kept].copy()
        # Far out, a whole cell may reach states at which the data are vast.
        for last, inner, wanted in ((0, 1, low), (-1, -2, high)):
            share = max((wanted - counts[inner]) / (counts[last] - counts[inner]), _SHORTEST_LAST_CELL)
            if np.isnan(x[last]) or (
                share < 1 - 1e-9 and x[last] not in (*self.region.ends, *self.region.walls)
            ):
                counts[last], x[last] = counts[inner] + share * (counts[last] - counts[inner]), math.nan
        return counts, x

    @cached_property
    def _all_coarsest(self) -> tuple[Array, Array]:
        of_pinned = self._count(self.region.s_of(np.array(self.pinned)))[0]
        cells = np.maximum(np.round(np.diff(of_pinned) / self.length), 1).astype(int)
        indices = np.append(0, np.cumsum(cells))
        x = np.full(indices[-1] + 1, math.nan)
        x[indices] = self.pinned
        return np.interp(np.arange(len(x)), indices, of_pinned), x

    def at(self, radius: float, level: int) -> Array:
        """With each of the coarsest cells halved so often."""
        counts, pinned = self.coarsest(radius)
        indices = np.arange(((len(counts) - 1) << level) + 1) / 2**level
        x = self._x_of(PchipInterpolator(np.arange(len(counts)), counts)(indices))
        x[:: 1 << level] = np.where(np.isnan(pinned), x[:: 1 << level], pinned)
        return x
