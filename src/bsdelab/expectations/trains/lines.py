"""A terminal condition with a kink, averaged along an axis of the frame.

Sampled at Gauss's points, a kink has the wrong expectations. Its projection on the polynomials of that axis
has the right ones, and where the kink crosses the axis, it is smooth in the other coordinates too.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import leggauss

from bsdelab.arrays import Array
from bsdelab.expectations.trains.frame import Frame
from bsdelab.expectations.trains.hermite import polynomials
from bsdelab.problems.fields import Field

# Lines reach so many standard deviations, where a polynomial times the density is 1e-11.
_REACH = 10.0
# A panel is at most so wide, and so many times the shortest wave; it has so many of Legendre's points.
_WIDEST, _WAVES, _POINTS = 0.8, 0.4, 5
# So many numbers of x may be spent on narrower panels, for kinks that no formula names; and held at once.
_SPARE, _AT_ONCE, _MOST_PANELS = 5e6, 200_000, 8000
_ITERATIONS = 6


class Lines:
    """Through points, along σW = `along`·ξ. `count` lines share the work; `shift` moves the panels."""

    def __init__(
        self, frame: Frame, g: Field, T: float, along: Array, degree: int, count: int, shift: float
    ) -> None:
        self.frame, self.g, self.T, self.along, self.degree = frame, g, T, along, degree
        least = 2 * _REACH / min(_WIDEST, _WAVES * 2 * math.pi / math.sqrt(degree))
        panels = math.ceil(max(least, min(_SPARE / (count * frame.d * _POINTS), _MOST_PANELS)))
        self.edges = (np.arange(panels + 1) + shift - 0.5) * (2 * _REACH / panels) - _REACH
        points, weights = _rule(self.edges[:-1], self.edges[1:])
        self.points, self.weights = (
            points.ravel(),
            (polynomials(points, degree) * weights).reshape(degree, -1),
        )
        self.numbers_a_line = frame.d * (len(self.points) + len(self.edges) * len(g.switches))

    def coefficients(self, through: Array) -> Array:
        """Shaped (degree, lines), from X where each line has the coordinate 0."""
        pieces = np.array_split(
            through, min(1 + through.size * len(self.points) // _AT_ONCE, through.shape[1]), axis=1
        )
        values = np.vstack([self._on(self.g, piece, self.points[None]) for piece in pieces])
        found = self.weights @ values.T
        done = np.zeros((len(values), len(self.edges) - 1), dtype=bool)
        for gap in self.g.switches:
            gaps = np.vstack([self._on(gap, piece, self.edges[None]) for piece in pieces])
            line, panel = np.nonzero(((gaps[:, :-1] > 0) != (gaps[:, 1:] > 0)) & ~done)
            if not len(line):
                continue
            done[line, panel], ends = True, [self.edges[panel], self.edges[panel + 1]]
            root = self._root(gap, through[:, line], ends, [gaps[line, panel], gaps[line, panel + 1]])
            for low, high, sign in ((ends[0], root, 1), (root, ends[1], 1), (ends[0], ends[1], -1)):
                points, weights = _rule(low, high)
                terms = polynomials(points, self.degree) * (
                    weights * self._on(self.g, through[:, line], points)
                )
                np.add.at(found.T, line, sign * terms.sum(axis=2).T)
        return np.asarray(found)

    def _on(self, field: Field, through: Array, xi: Array) -> Array:
        """Shaped (lines, points)."""
        moves, start, geometric = self.along[:, None, None] * xi, through[..., None], self.frame.geometric
        if geometric.all():
            x = start * np.exp(moves)
        else:
            x = (
                np.where(geometric[:, None, None], start * np.exp(moves), start + moves)
                if geometric.any()
                else start + moves
            )
        values = field(self.T, x)
        return np.where(np.isfinite(values), values, 0)

    def _root(self, gap: Field, through: Array, ends: Sequence[Array], values: Sequence[Array]) -> Array:
        """By secants, within the panel."""
        (before, last), (at_before, at_last) = ends, values
        for _ in range(_ITERATIONS):
            step = np.nan_to_num(at_last * (last - before) / (at_last - at_before), posinf=0, neginf=0)
            before, last = last, np.clip(last - step, ends[0], ends[1])
            at_before, at_last = at_last, self._on(gap, through, last[:, None])[:, 0]
        return last


def _rule(low: Array, high: Array) -> tuple[Array, Array]:
    """Points and weights under the normal law, shaped (panels, points)."""
    nodes, weights = leggauss(_POINTS)
    half = (high - low)[:, None] / 2
    points = low[:, None] + half * (1 + nodes)
    return points, half * weights * np.exp(points**2 / -2) / math.sqrt(2 * math.pi)
