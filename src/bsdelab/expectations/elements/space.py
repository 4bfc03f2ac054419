"""Spectral elements as a space of the loop."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.elements.basis import DEGREE, Basis, dense, times, transposed
from bsdelab.expectations.elements.history import ExponentialHistory, StoppedHistory
from bsdelab.expectations.elements.radau import STAGES, DenseRadauStep, RadauStep
from bsdelab.expectations.fixed_nodes.region import Region
from bsdelab.expectations.fixed_nodes.space import Axis, FixedNodes
from bsdelab.expectations.interface import (
    Change,
    History,
    Law,
    Lookahead,
    integral_rtol,
)
from bsdelab.expectations.jumps.operator import Line
from bsdelab.expectations.method import Goal
from bsdelab.numerics.quadrature import Sampled
from bsdelab.problems.equation import Equation

# Factors are kept for so many lengths of step.
LENGTHS_KEPT = 24
# The counted work of a factorisation, in about seconds: for Python, and for each node.
_FACTOR_WORK = (3e-4, 6e-6)
# The same for a solve, with each node of each row.
_SOLVE_WORK = (1e-4, 5e-7)
# The same for reading a function on some points, with each point.
_SAMPLE_WORK = (2e-4, 4e-7)
# With jumps the matrices are dense. A factorisation then adds this for each cube of the nodes.
_DENSE_FACTOR_WORK = 4e-10
# And a solve adds this for each square, with each row.
_DENSE_SOLVE_WORK = 6e-9
# Jumps under this share of the way to the next node act as a variance.
_SHORTEST_JUMP = 1 / 128
# A panel of the marks spans at most so many nodes, which is half an element.
_CELLS_A_PANEL = DEGREE / 2


class Elements(NamedTuple):
    edges: Array
    radius: float
    accuracy: float
    # Radau's steps are no longer than this, and are then halved so often.
    longest: float
    halvings: int
    goal: Goal


class ElementSpace(FixedNodes):
    def __init__(self, equation: Equation, region: Region, elements: Elements) -> None:
        self.elements, self.basis = elements, Basis(elements.edges)
        cells = self.basis.summed(
            self.basis.shares * np.c_[np.diff(region.s_of(elements.edges)) / self.basis.lengths]
        )
        axis = Axis(region, self.basis.x, cells)
        super().__init__(equation, [axis], elements.radius, elements.goal)
        self.region, self.x, self.end_nodes = region, axis.x, axis.end_nodes
        # Whole elements, so that their polynomials can be read again.
        stored = self.squared_depth[self.basis.index].min(axis=1) <= self.stored_depth**2
        self.window = self.basis.summed(np.repeat(stored, DEGREE + 1)) > 0
        self.window_shape = (int(self.window.sum()),)
        self.z_gain = self.size / np.ptp(self.position) * DEGREE / 2 / math.sqrt(self.equation.T)
        self.tolerance = integral_rtol(elements.accuracy)
        self._is_inside = np.ones(self.size)
        self._is_inside[self.end_nodes] = 0
        self._autonomous_step = lru_cache(LENGTHS_KEPT)(self._step)

    def for_unknown(self, equation: Equation) -> "ElementSpace":
        return ElementSpace(equation, self.region, self.elements)

    def line(self, axis: int) -> Line:
        slopes = partial(dense, self.basis.first)
        return Line(axis, self.x, self.shape, self.basis.weights_at, slopes, _SHORTEST_JUMP, _CELLS_A_PANEL)

    def driver_weight(self, t: float) -> Array:
        """On an end, Y is the boundary's value, whatever the driver."""
        return self._is_inside

    def _coefficients(self, stages: Array) -> tuple[Array, Array]:
        drift, sigma = self.equation.entrywise.coefficients_over(stages, self.x[None, None], self.needed)
        return drift[:, 0], sigma[:, 0, 0]

    @cached_property
    def _sigma(self) -> Array:
        return np.asarray(self._coefficients(np.zeros(1))[1][0])

    def z_from(self, t: float, y: Array) -> Array:
        sigma = (
            self._sigma if self.equation.process.is_autonomous else self._coefficients(np.array([t]))[1][0]
        )
        return sigma * times(self.basis.first, y[None])

    def _step(self, h: float, stages: tuple[float, ...], is_forward: bool) -> RadauStep | DenseRadauStep:
        self.spend(_FACTOR_WORK[0] + _FACTOR_WORK[1] * self.size)
        drift, sigma = self._coefficients(np.array(stages))
        variance = sigma**2
        if self.jumps is not None:
            of_drift, of_variance = np.stack([self.jumps.local(t) for t in stages], axis=1)
            drift, variance = drift + of_drift, variance + of_variance
        # Where the mesh is cut off, a drift out of it would ask for values that there are not.
        drift[:, 0], drift[:, -1] = np.maximum(drift[:, 0], 0), np.minimum(drift[:, -1], 0)
        bands = drift[:, None] * self.basis.first + variance[:, None] / 2 * self.basis.second
        if self.jumps is not None:
            self.spend(_DENSE_FACTOR_WORK * self.size**3)
            matrices = dense(bands) + list(map(self.jumps.matrix, stages))
            return DenseRadauStep(matrices.swapaxes(1, 2) if is_forward else matrices, h, self.end_nodes)
        return RadauStep(transposed(bands) if is_forward else bands, h, self.end_nodes)

    def _over(self, h: float, stages: Array, is_forward: bool = False) -> RadauStep | DenseRadauStep:
        if self.equation.process.is_autonomous:
            return self._autonomous_step(h, (0.0,), is_forward)
        return self._step(h, tuple(stages.tolist()), is_forward)

    def _boundary(self, stages: Array) -> Array:
        """Shaped (times or 1, fixed nodes)."""
        boundary, x = self.equation.conditions.boundary, [self.x[self.end_nodes]]
        assert boundary is not None
        if not self.end_nodes or (boundary.constant is not None and math.isfinite(boundary.constant)):
            return np.full((1, len(self.end_nodes)), boundary.constant)
        everywhere = np.ones(len(self.end_nodes), dtype=bool)
        return np.array(
            [boundary.defined(t, x, everywhere) for t in stages[: None if boundary.depends_on("t") else 1]]
        )

    def stopped(
        self,
        rows: Array,
        t: float,
        h: float,
        paid: int,
        pieces: int,
        source: Callable[[Array], Array] | None = None,
    ) -> Array:
        """From t + h back to t. At the exit the first `paid` rows get the boundary's value, the rest 0."""
        pieces = max(pieces, 1 << max(math.ceil(math.log2(h / self.elements.longest)), 0))
        pieces <<= self.elements.halvings
        values = np.zeros((len(rows), len(STAGES), len(self.end_nodes)))
        for piece in range(pieces):
            self.spend(_SOLVE_WORK[0] + _SOLVE_WORK[1] * rows.size)
            shares = (piece + STAGES) / pieces
            stages = t + h * np.maximum(1 - shares, 0)
            values[:paid] = self._boundary(stages)
            added = 0.0 if source is None else source(shares)
            if self.jumps is not None:
                self.spend(_DENSE_SOLVE_WORK * rows.size * self.size)
                is_paid = np.arange(len(rows))[:, None, None] < paid
                added = added + is_paid * np.array(list(map(self.jumps.paid, stages.tolist())))
            rows = self._over(h / pieces, stages)(rows, values, added)
        return rows

    def mean(self, rows: Array, t: float, h: float) -> Array:
        return self.stopped(rows, t, h, len(rows), 1)

    def history(self, lookahead: Lookahead, law: Law) -> History:
        return (StoppedHistory if lookahead.is_named else ExponentialHistory)(self, self.stopped)

    def transformed(self, t: float, y: Array, change: Change) -> Array:
        def sample(x: Array) -> Sampled:
            self.spend(_SAMPLE_WORK[0] + _SAMPLE_WORK[1] * x.size)
            return change(
                [x],
                self.is_needed([x]),
                lambda other: self.basis.interpolated(y, x if other is None else other[0]),
            )

        found = self.basis.projected(sample, self.importance, self.tolerance)
        found[self.end_nodes] = self._boundary(np.array([t]))[0]
        return found

    def indicator(self, gap: Array) -> Array:
        """The share of each node's cell in which the gap is positive.

        A cell is as long as the node's mass.
        """
        on_borders = np.interp(self.x[0] + np.append(0, np.cumsum(self.basis.mass)), self.x, gap)
        low, high = np.minimum(on_borders[:-1], on_borders[1:]), np.maximum(on_borders[:-1], on_borders[1:])
        return np.asarray(np.clip(high / (high - low + 1e-300), 0, 1))

    def at_start(self, y: Array, z: Array) -> Array:
        (targets,) = self.targets
        slope = self.basis.interpolated(times(self.basis.first, y[None])[0], targets)
        # z itself has a root's kink on a wall, and the errors of a prediction.
        sigma = self.equation.entrywise.coefficients(0.0, [targets.clip(self.x[0], self.x[-1])])[1][0, 0]
        return np.array([self.basis.interpolated(y, targets), sigma * slope])

    def laws(self, times: Array, K: float) -> Callable[[int], Array]:
        """Of the paths that have not left; the others have no error."""
        return self.laws_from(self.law_of(0.0, np.array([self.region.x0]), np.ones(1)), times)

    def law_of(self, t: float, x: Array, probabilities: Array) -> Array:
        nodes, weights = self.basis.weights_at(x)
        alive = probabilities * (self.region.ends[0] < x) * (x < self.region.ends[1])
        return np.bincount(nodes.ravel(), (alive[:, None] * weights).ravel(), self.size)

    def laws_from(self, law: Array, times: Array) -> Callable[[int], Array]:
        laws, nothing = [law], np.zeros((1, len(STAGES), len(self.end_nodes)))
        for start, end in pairwise(times.tolist()):
            # Rounded, so that equal steps share their factors.
            rows, h = laws[-1][None], float(f"{(end - start) / 2:.10g}")
            for t in (start, start + h):
                rows = self._over(h, t + h * STAGES, is_forward=True)(rows, nothing)
            laws.append(rows[0])
        return laws.__getitem__
