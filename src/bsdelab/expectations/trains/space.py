"""Trains as the backward loop sees them: functions are their values on nodes.

W_t = √v ξ with v = t + `head_start`, and the nodes are fixed in ξ. After the nodes that trains are fitted on
come some that they are only evaluated at: the starting points, a few around x0, and seeded samples of W_t.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import History, Law, Lookahead, MeasuredSpace, Step
from bsdelab.expectations.trains import cores
from bsdelab.expectations.trains.cores import Trains
from bsdelab.expectations.trains.frame import Frame
from bsdelab.expectations.trains.hermite import polynomials
from bsdelab.expectations.trains.lines import Lines
from bsdelab.expectations.trains.nodes import Nodes
from bsdelab.expectations.trains.stored import basis_of
from bsdelab.problems.equation import Equation

# Samples of W_t: to control the steps, and to measure errors. So many nodes around x0 are stored.
_SAMPLES, _MEASURED_SAMPLES, _STORED = 256, 1024, 32
# Results are also read this far to either side, in ξ: an error may vanish at one point.
_BESIDE = 1.0
# The terminal condition's own values count as sane up to so many standard deviations.
_SANE_DEPTH = 8.0
# The mean of errors at the samples is known no better than this share of their root mean square.
_SAMPLING = 1 / 8
# Counted work, in about seconds. Of a sweep, for each axis; and for each entry of x or z, and of the rows.
_AXIS_WORK, _ENTRY_WORK, _ROW_WORK = 8e-5, 4e-9, 2e-8


class Layout(NamedTuple):
    """All that decides a space, given its equation and its frame."""

    # The number of polynomials on each axis.
    degrees: tuple[int, ...]
    rank: int
    seed: int
    head_start: float
    # Within so many standard deviations, a polynomial's values are taken to be sane.
    trusted: float
    # Whether the terminal condition is averaged: along a leading axis, or else along each in turn.
    averages: bool = False
    # Whether the driver reads a filtered z, within tighter bounds.
    filters: bool = False
    # Whether the solution is needed at every time, and whether its errors are.
    is_stored: bool = False
    is_measured: bool = False
    # W at further starting points, along the frame's axes.
    at: tuple[tuple[float, ...], ...] = ()

    @property
    def samples(self) -> int:
        """On each side of an axis. More than the rank, so that the leading part of a cross is well chosen."""
        return self.rank + max(self.rank // 2, 3)

    @property
    def further_nodes(self) -> int:
        return 3 * (1 + len(self.at)) + _STORED + (_MEASURED_SAMPLES if self.is_measured else _SAMPLES)


class TrainSpace(MeasuredSpace):
    # A fit drops what is under 1e-14 of a function, on each of its axes and at each step.
    tolerance = 1e-12
    # The work of choosing the nodes, which the first run pays.
    owed = 0.0

    def __init__(self, equation: Equation, frame: Frame, layout: Layout, nodes: Nodes) -> None:
        self.equation, self.frame, self.layout, self.nodes = equation, frame, layout, nodes
        self.size, self.radius = nodes.size + layout.further_nodes, layout.trusted
        self.z_gain = math.sqrt(max(layout.degrees) / equation.T)
        f = equation.driver
        self._reads_z = f.depends_on("z")
        self._is_bent_in_y = not equation.is_linear and (
            f.derivative("y").depends_on("yz") or any(gap.depends_on("y") for gap in f.switches)
        )
        # A Python function gets copies, and is called again for its slope.
        self.entry_work = 4 * _ENTRY_WORK * ("driver" in equation.callables) + _ENTRY_WORK * self._reads_z / 2

        # The same samples at every resolution, so that their errors compare.
        generator, targets = np.random.default_rng(0), 3 * (1 + len(layout.at))
        starts = np.array([[0.0] * frame.m, *layout.at]).T / math.sqrt(layout.head_start)
        offset = generator.standard_normal(frame.m)
        sides = np.outer(_BESIDE * offset / np.linalg.norm(offset), [0, -1, 1])
        near, self._normal = np.hsplit(
            generator.standard_normal((frame.m, layout.further_nodes - targets)), [_STORED]
        )
        self._fixed = np.hstack([(starts[..., None] + sides[:, None]).reshape(frame.m, -1), near])
        self._bases: tuple[float, list[Array]] = math.nan, []

        place = np.arange(self.size) - nodes.size
        self.targets, self.window = (
            (place >= 0) & (place < targets),
            (place >= targets) & (place < targets + _STORED),
        )
        self.samples = place >= targets + _STORED
        self.importance = self.central = self.samples / self.samples.sum()
        self.watched, self.outwards = place >= 0, np.zeros(self.size)
        self._depth = np.append(nodes.depths, np.zeros(layout.further_nodes))
        self.needed = self._depth <= layout.trusted
        # Only the samples are typical of X.
        self.squared_depth = np.where(self.samples, 1.0, np.maximum(self._depth, layout.trusted) ** 2)

    def root(self, t: float) -> float:
        return math.sqrt(t + self.layout.head_start)

    def further(self, t: float) -> Array:
        """ξ at the nodes that no train is fitted on."""
        return np.hstack([self._fixed, self._normal * (math.sqrt(t) / self.root(t))])

    def bases(self, t: float) -> list[Array]:
        if t != self._bases[0]:
            self.spend(_AXIS_WORK * (10 + max(self.layout.degrees) / 4))
            self._bases = t, cores.bases_at(self.further(t), self.layout.degrees)
        return self._bases[1]

    def _linear(self, matrix: Array, t: float) -> Array:
        """The matrix times ξ, at every node."""
        found = np.empty((len(matrix), self.size))
        for k, ((left, right), axis) in enumerate(zip(self.nodes.coordinates, self.nodes.rules, strict=True)):
            later = (
                np.multiply.outer(matrix[:, k], axis.points)[..., None]
                + (matrix[:, k + 1 :] @ right)[:, None]
            )
            slab = (matrix[:, :k] @ left)[..., None] + later.reshape(len(matrix), 1, -1)
            found[:, self.nodes.slabs[k]] = slab.reshape(len(matrix), -1)
        found[:, self.nodes.size :] = matrix @ self.further(t)
        return found

    def points(self, t: float) -> Array:
        # With the formula that reads them.
        self.spend(_AXIS_WORK * self.frame.m + 5 * _ENTRY_WORK * self.frame.d * self.size)
        return self.frame.state(t, self._linear(self.root(t) * self.frame.loading, t))

    @cached_property
    def position(self) -> Array:  # type: ignore[override]
        return np.asarray(self._linear(np.full((1, self.frame.m), self.frame.m**-0.5), self.equation.T)[0])

    def fitted(self, rows: Array) -> Trains:
        crosses = len(rows) * (1 + self.layout.samples**2 / 200)
        self.spend(_AXIS_WORK * self.frame.m * (1 + crosses / 2) + _ROW_WORK * rows.size)
        return cores.fitted(self.nodes, rows[:, : self.nodes.size], self.layout.rank)

    def evaluated(self, trains: Trains, t: float) -> Array:
        self.spend(
            _AXIS_WORK * self.frame.m * (2 + len(trains[0]) / 2) + _ROW_WORK * len(trains[0]) * self.size
        )
        return np.hstack([cores.on_nodes(self.nodes, trains), cores.values_at(trains, self.bases(t))])

    def conditioned(self, trains: Trains, t: float, h: float) -> Trains:
        return cores.smoothed(trains, self.root(t) / self.root(t + h))

    def mean(self, rows: Array, t: float, h: float) -> Array:
        return self.evaluated(self.conditioned(self.fitted(rows), t, h), t)

    def history(self, lookahead: Lookahead, law: Law) -> History:
        # For a function of W, Gaussian integration by parts makes ψ and φ drop out.
        return _TrainHistory(self)

    def z_from(self, t: float, y: Array) -> Array:
        """It is 0 wherever nothing reads it."""
        frame, layout = self.frame, self.layout
        if not (self._reads_z or t == 0 or layout.is_stored or layout.is_measured):
            return np.broadcast_to(0.0, (frame.d, self.size))
        train = self.fitted(y[None])
        train = cores.filtered(train) if layout.filters and t > 0 else train
        train[0] = train[0] / self.root(t)
        z, sizes = np.zeros((frame.d, self.size)), np.zeros(self.size)
        self.spend(3 * _AXIS_WORK * frame.m + _ENTRY_WORK * z.size * self._reads_z * (2 - frame.is_plain))

        def enter(columns: slice, gradient: Array) -> None:
            z[:, columns] = gradient if frame.is_plain else frame.axes @ gradient
            if not self.equation.is_linear:
                sizes[columns] = np.abs(gradient, out=gradient).max(axis=0)

        enter(slice(self.nodes.size, None), cores.gradient_at(train, self.bases(t)))
        if self._reads_z:
            for slab, gradient in zip(
                self.nodes.slabs, cores.gradient_on_slabs(self.nodes, train), strict=True
            ):
                enter(slab, gradient)
        bound = max(
            2 * sizes[self.samples if layout.filters else self.needed].max(),
            np.ptp(self._sane_range) / math.sqrt(self.equation.T),
        )
        wild = np.flatnonzero(sizes > bound)
        # Along the frame's axes: a turned one spreads over all coordinates, and would get √d times the bound.
        along = z[:, wild] if frame.is_plain else frame.axes.T @ z[:, wild]
        along = along.clip(-bound, bound)
        z[:, wild] = along if frame.is_plain else frame.axes @ along
        return z

    def held(self, y: Array) -> Array:
        """Far out a polynomial swings wildly. That has no weight, until a driver takes a power of it."""
        if not self._is_bent_in_y:
            return y
        trusted = y[self.needed]
        low, high = min(trusted.min(), self._sane_range[0]), max(trusted.max(), self._sane_range[1])
        return y.clip(low - (high - low) / 2, high + (high - low) / 2)

    @cached_property
    def sampled_terminal(self) -> Array:
        return self.equation.terminal.defined(self.equation.T, self.points(self.equation.T), self.needed)

    @cached_property
    def _sane_range(self) -> tuple[float, float]:
        values = self.sampled_terminal[self._depth <= _SANE_DEPTH]
        return float(values.min()), float(values.max())

    @cached_property
    def terminal_values(self) -> Array:
        if not self.layout.averages:
            return self.sampled_terminal
        y, nodes, T = self.sampled_terminal.copy(), self.nodes, self.equation.T
        w = self._linear(self.root(T) * np.eye(self.frame.m), T)[:, : nodes.size]
        if self.frame.leading:
            y[nodes.slabs[0]], rest = (
                self._averaged_slab(w, 0, nodes.size),
                slice(nodes.slabs[0].stop, nodes.size),
            )
            y[rest] = self.along_first_axis(w[:, rest], self.frame.loading @ w[:, rest])
            return y
        count = sum(A * B for A, _, B in nodes.shapes)
        slabs = np.concatenate([self._averaged_slab(w, k, count) for k in range(self.frame.m)])
        train = cores.fitted(nodes, y[None, : nodes.size], self.layout.rank, slabs[None])
        y[: nodes.size] = cores.on_nodes(nodes, train)[0]
        return y

    def _averaged_slab(self, w: Array, k: int, count: int) -> Array:
        (A, N, B), axis = self.nodes.shapes[k], self.nodes.rules[k]
        through = w[:, self.nodes.slabs[k]].reshape(-1, A, N, B)[:, :, 0].reshape(-1, A * B)
        found = self._coefficients(k, through[k], self.frame.loading @ through, count)
        return np.asarray((axis.values @ found).reshape(N, A, B).swapaxes(0, 1).ravel())

    def along_first_axis(self, w: Array, noise: Array) -> Array:
        """The terminal condition, averaged along that axis, at points with this W and this σW."""
        found = self._coefficients(0, w[0], noise, w.shape[1] + 1)
        return np.asarray((polynomials(w[0] / self.root(self.equation.T), len(found)) * found).sum(axis=0))

    def _coefficients(self, k: int, w: Array, noise: Array, count: int) -> Array:
        T, column, degree = self.equation.T, self.frame.loading[:, k], self.layout.degrees[k]
        if not len(w):
            return np.zeros((degree, 0))
        shift = np.random.default_rng([self.layout.seed, k]).random()
        lines = Lines(self.frame, self.equation.terminal, T, self.root(T) * column, degree, count, shift)
        self.spend(30 * _AXIS_WORK + 3 * _ENTRY_WORK * lines.numbers_a_line * len(w))
        return lines.coefficients(self.frame.state(T, noise - np.outer(column, w)))

    def terminal(self) -> tuple[Array, Array]:
        owed, self.owed = self.owed, 0.0
        self.spend(owed)
        return self.terminal_values, self.z_from(self.equation.T, self.terminal_values)

    def at_start(self, y: Array, z: Array) -> Array:
        return np.vstack([y[self.targets], z[:, self.targets]]).reshape(1 + len(z), -1, 3)

    def coefficients(self, y: Array) -> Array:
        return np.concatenate([core.ravel() for core in self.fitted(y[None])])

    def stored_basis(self) -> dict[str, object]:
        return basis_of(self.frame, self.fitted(np.zeros((1, self.size))), self.layout.head_start)

    def effect_at_start(self, rows: Array, t: float) -> Array:
        errors = rows[:, self.samples]
        return np.asarray(np.maximum(np.abs(errors.mean(axis=1)), _SAMPLING * errors.std(axis=1)))

    def laws(self, times: Array, K: float) -> Callable[[int], Array]:
        return lambda i: self.importance


class _TrainHistory(History):
    """It holds the levels as trains, so that each is fitted once."""

    space: TrainSpace

    def __init__(self, space: TrainSpace) -> None:
        super().__init__(space)
        self.trains: Trains = []

    def advance(self, step: Step, y: Array, f: Array) -> tuple[Array, Array]:
        self._earlier = self.trains, self.y_lags
        both = self.space.fitted(np.array([y, f]))
        # The new levels come first, and then the rows of the step before.
        of_f = [1, *range(2 + self.y_lags, 1 + self.y_lags + step.f_lags)][: step.f_lags]
        rows = [0, *range(2, 1 + step.y_lags), *of_f]
        trains = [core[rows] for core in (cores.joined([both, self.trains]) if self.trains else both)]
        self.trains, self.y_lags = self.space.conditioned(trains, step.t, step.h), step.y_lags
        sums = step.weights.dot(self.space.evaluated(self.trains, step.t))
        return sums, self.space.z_from(step.t, sums[1])

    def retreat(self) -> None:
        self.trains, self.y_lags = self._earlier
