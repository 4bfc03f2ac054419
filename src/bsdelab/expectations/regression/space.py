"""Paths as a space of the loop. The nodes are the paths, and an expectation is a regression over them."""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import Change, DatedSpace, Space
from bsdelab.expectations.regression import stored
from bsdelab.expectations.regression.basis import Level, Regression
from bsdelab.expectations.regression.forward import KEPT_PATHS, SPREAD, Forward
from bsdelab.expectations.regression.summaries import Summary, when_at
from bsdelab.problems.jumps.drawing import Clocks, Law

# A process that is no walk takes at least so many steps of its own to T.
_FEWEST_STEPS = 64
# Times that are closer than this share of T are one.
_SAME_TIME = 1e-11
# So many of the times between the scheme's own are kept: those of a step's stages, and a few to spare.
KEPT_BETWEEN = 16


class _Known(NamedTuple):
    """The paths at one time."""

    W: Array
    x: Array
    clocks: Clocks
    # The logarithm of their likelihood ratio so far.
    log_ratio: Array | float


class PathSpace(DatedSpace):
    averages_switches = False

    def __init__(
        self,
        forward: Forward,
        laws: Sequence[Law],
        summaries: Sequence[Summary],
        times: Sequence[float],
        count: int,
        knots: int,
        seed: Sequence[int],
    ) -> None:
        self.forward, self.equation, self.summaries, self.knots = forward, forward.equation, summaries, knots
        self.squared_depth, self.window = np.zeros(count), np.arange(count) < KEPT_PATHS
        self.generator, T = np.random.Generator(np.random.SFC64(list(seed))), self.equation.T
        # No kink is averaged, so an obstacle need not wait for ripples to die out.
        self.z_gain = 1 / math.sqrt(_SAME_TIME * T)
        W, x = np.zeros((self.equation.d, count)), forward.started(times[1] / 2, self._normal(SPREAD**2 * T))
        known = _Known(W, x, Clocks(laws, count, self.generator), 0.0)
        # The times at which the paths are known, in order.
        self._times, self._known, self._between = [0.0], {0.0: known}, deque[float]()
        for start, end in pairwise(times):
            substeps = 1 if forward.walk else math.ceil(_FEWEST_STEPS * (end - start) / T)
            for t in np.linspace(start, end, substeps, endpoint=False).tolist():
                h = (end - start) / substeps
                known = self._advanced(known, t, h, self._normal(h))
            self._times.append(end)
            self._known[end] = known
        # The last regression, under its time and its step. The unknowns of a system share it.
        self._latest = dict[tuple[float, float], Regression]()
        # The mean square of what each step's regression has left of Y, by its time.
        self._misfits = dict[float, float]()

    @cached_property
    def parts(self) -> list[Space]:
        """Each keeps its own last gradient and misfits, so not even those that are alike are one."""
        if self.equation.unknowns[0] is self.equation:
            return [self]
        found = [copy(self) for _ in self.equation.unknowns]
        for part, own in zip(found, self.equation.unknowns, strict=True):
            part.equation, part.whole, part._misfits = own, self, {}
        return list(found)

    def _normal(self, variance: float) -> Array:
        return math.sqrt(variance) * self.generator.standard_normal((self.equation.d, self.size))

    def _advanced(self, known: _Known, t: float, h: float, dW: Array) -> _Known:
        clocks = known.clocks.copy()
        x, drawn = self.forward.stepped(t, h, known.x, dW, clocks)
        log_ratio = known.log_ratio + sum(each.log_ratio for each in drawn)
        return _Known(known.W + dW, x, clocks, log_ratio)

    def _at(self, t: float) -> _Known:
        """Between the scheme's own times, by a Brownian bridge."""
        slack = _SAME_TIME * self.equation.T
        later = self._times[k := min(bisect_left(self._times, t - slack), len(self._times) - 1)]
        if later <= t + slack:
            return self._known[later]
        earlier = self._times[k - 1]
        known, share = self._known[earlier], (t - earlier) / (later - earlier)
        dW = share * (self._known[later].W - known.W) + self._normal(share * (later - t))
        self._known[t] = found = self._advanced(known, earlier, t - earlier, dW)
        self._times.insert(k, t)
        self._between.append(t)
        if len(self._between) > KEPT_BETWEEN:
            self._times.remove(oldest := self._between.popleft())
            del self._known[oldest]
        return found

    def points(self, t: float) -> Array:
        return self.forward.inside(self._at(t).x)

    def _regression(self, t: float, dW: Array, h: float, later: _Known) -> Regression:
        if (t, h) not in self._latest:
            x, when = self.points(t), when_at(t, self.forward.equation.dates, self.equation.T)
            weights = np.exp(later.log_ratio) if self.forward.laws else None
            self._latest.clear()
            self._latest[t, h] = Regression(
                self.summaries, when, x, self.forward.noise(t, x, dW), h, self.knots, weights
            )
        return self._latest[t, h]

    def mean(self, rows: Array, t: float, h: float) -> Array:
        later, now = self._at(t + h), self._at(t)
        regression = self._regression(t, later.W - now.W, h, later)
        coefficients = regression.with_noise.coefficients(rows)
        self._misfits[t] = float(np.var(rows[0] - coefficients[0] @ regression.with_noise.columns))
        return np.asarray(coefficients @ regression.plain.columns)

    def _level(self, t: float, values: Array) -> Level:
        latest = [each for (when, _), each in self._latest.items() if when == t]
        regression = latest[0] if latest else self._regression(t, self._normal(1.0), 1.0, self._at(t))
        return Level(regression.basis, regression.plain.coefficients(values))

    def z_from(self, t: float, y: Array) -> Array:
        if t >= self.equation.T:
            return np.zeros((self.equation.d, self.size))
        self._differentiated = self._level(t, y)
        return self._differentiated.in_blocks(self.forward, t, self.points(t))[1]

    def terminal(self) -> tuple[Array, Array]:
        """A Python function's z at T is left at 0."""
        y, z = super().terminal()
        g, T = self.equation.terminal, self.equation.T
        return y, self.equation.z_of(g, T, self.points(T), self.needed) if g.is_formula else z

    def transformed(self, t: float, y: Array, change: Change) -> Array:
        return change(self.points(t), self.needed, lambda other: y).values

    def at_start(self, y: Array, z: Array) -> Array:
        """z is the gradient that was taken last, but for what a scheme has added to it."""
        gradient, x0 = self._differentiated, self.forward.x0
        rest = np.vstack([y, z - gradient.in_blocks(self.forward, 0.0, self.points(0.0))[1]])
        basis, coefficients = self._level(0.0, rest)
        values = basis.standardised(x0)[0]
        found = coefficients @ basis.columns(values, 0 * values)
        found[1:] += gradient.at(self.forward, 0.0, x0)[1]
        return np.asarray(found[..., None].repeat(3, axis=2))

    def coefficients(self, t: float, y: Array) -> Array:
        if t >= self.equation.T:
            return np.zeros(stored.row_length(self.summaries, self.knots))
        variance = sum(misfit for when, misfit in self._misfits.items() if when >= t)
        return stored.row_of(
            self._level(t, y), np.sqrt([variance, variance / (self.equation.T - t)]).tolist()
        )

    def stored_basis(self) -> dict[str, object]:
        return stored.basis_record(self.summaries, self.knots)
