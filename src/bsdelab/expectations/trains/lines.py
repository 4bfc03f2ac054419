"""A terminal condition with a kink, averaged along an axis of the frame.

Sampled at Gauss's points, a kink has the wrong expectations. Its projection on the Hermite polynomials h_k of
that axis, with the coefficients

    c_k = ∫ g(ξ) h_k(ξ) φ(ξ) dξ

under the normal density φ, has the right ones. Where the kink crosses the axis, the projection is smooth in
the other coordinates too.

The rule is a fixed one, on panels that are cut at the kinks which a formula names. All lines then share their
points and weights, which in many dimensions makes it several times faster than `numerics.quadrature`.
"""

import math
from functools import partial

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.trains.hermite import polynomials
from bsdelab.numerics.lagrange import gauss_rule
from bsdelab.numerics.roots import secant_roots
from bsdelab.problems.fields import Field
from bsdelab.problems.forward.walk import Frame

# Lines reach so many standard deviations, where a polynomial times the density is 1e-11.
_REACH = 10.0
# A panel is at most this many standard deviations wide, so that its rule follows the density.
_WIDEST = 0.8
# It is also at most this share of the shortest wave of the polynomials.
_WAVE_SHARE = 0.4
# Each panel has this many points of Gauss and Legendre's rule.
_POINTS = 5
# This many numbers of x may be spent on narrower panels, for kinks that no formula names.
_SPARE = 5e6
# However few the lines are, they have no more panels than this.
_MOST_PANELS = 8000
# Lines are read in batches of about this many numbers of x, which stay in the processor's cache.
_AT_ONCE = 200_000
# This many steps of the secant method find a kink within its panel, to round-off.
_SECANT_STEPS = 6


class Lines:
    """Through points, along σW = `along`·ξ. `count` lines share the work; `shift` moves the panels."""

    def __init__(
        self, frame: Frame, g: Field, T: float, along: Array, degree: int, count: int, shift: float
    ) -> None:
        self.frame, self.g, self.T, self.along, self.degree = frame, g, T, along, degree
        least = 2 * _REACH / min(_WIDEST, _WAVE_SHARE * 2 * math.pi / math.sqrt(degree))
        panels = math.ceil(max(least, min(_SPARE / (count * frame.d * _POINTS), _MOST_PANELS)))
        self.edges = (np.arange(panels + 1) + shift - 0.5) * (2 * _REACH / panels) - _REACH
        self.points, self.weights = self._rule(self.edges[:-1], self.edges[1:])
        self.numbers_a_line = frame.d * (self.points.size + len(self.edges) * len(g.switches))

    def coefficients(self, through: Array) -> Array:
        """Shaped (degree, lines), from X where each line has the coordinate 0."""
        count = min(1 + through.size * self.points.size // _AT_ONCE, through.shape[1])
        batches = np.array_split(through, count, axis=1)
        values = np.vstack([self._on(self.g, batch, self.points.reshape(1, -1)) for batch in batches])
        found = values @ self.weights.reshape(self.degree, -1).T
        done = np.zeros((len(values), len(self.edges) - 1), dtype=bool)
        for gap in self.g.switches:
            gaps = np.vstack([self._on(gap, batch, self.edges[None]) for batch in batches])
            line, panel = np.nonzero(np.diff(gaps > 0) & ~done)
            if not len(line):
                continue
            done[line, panel], ends = True, np.array([panel, panel + 1])[..., None]
            (low, high), at_ends = self.edges[ends], gaps[line[:, None], ends]
            on_lines = partial(self._on, gap, through[:, line])
            kink = secant_roots(on_lines, self.edges[ends], at_ends, _SECANT_STEPS)
            # The two sides of the kink come in, and the whole panel, taken backwards, goes out.
            points, weights = self._rule(np.hstack([low, kink, high]), np.hstack([kink, high, low]))
            on_points = self._on(self.g, through[:, line], points.reshape(len(line), -1))
            np.add.at(found, line, (weights * on_points.reshape(points.shape)).sum(axis=(2, 3)).T)
        return np.asarray(found.T)

    def _on(self, field: Field, through: Array, xi: Array) -> Array:
        """Shaped (lines, points)."""
        moves, geometric = self.along[:, None, None] * xi, self.frame.walk.geometric[:, None, None]
        x = through[..., None] * np.exp(moves, where=geometric, out=np.ones(moves.shape))
        if not geometric.all():
            x += np.where(geometric, 0, moves)
        values = field(self.T, x)
        return np.where(np.isfinite(values), values, 0)

    def _rule(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Each panel's points, along a last axis; and their weights for each c_k, along a first."""
        (nodes, weights), widths = gauss_rule(_POINTS), (high - low)[..., None]
        points = low[..., None] + widths * nodes
        density = np.exp(points**2 / -2) / math.sqrt(2 * math.pi)
        return points, polynomials(points, self.degree) * (widths * weights * density)
