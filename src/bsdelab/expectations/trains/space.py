"""Trains as the backward loop sees them: functions are their values on nodes.

W_t = √v ξ with v = t + `head_start`, and the nodes are fixed in ξ. After the nodes that trains are fitted on
come some that they are only evaluated at: the starting points, a few around x0, and seeded samples of W_t.
"""

import math
from collections.abc import Iterable
from functools import cached_property
from itertools import chain
from typing import NamedTuple, cast

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import History, Law, Lookahead, Space, Step
from bsdelab.expectations.trains import cores
from bsdelab.expectations.trains.cores import Trains
from bsdelab.expectations.trains.hermite import polynomials
from bsdelab.expectations.trains.lines import Lines
from bsdelab.expectations.trains.nodes import Nodes
from bsdelab.problems.equation import Equation
from bsdelab.problems.forward.walk import Frame

# So many samples of W_t control the steps.
_SAMPLES = 256
# A run that measures its errors against a known solution has so many samples of W_t.
_MEASURED_SAMPLES = 1024
# The values at so many nodes around x0 are stored.
_STORED_NODES = 32
# Results are also read this far in ξ to either side of a starting point: an error may vanish at one point.
_START_OFFSET_IN_XI = 1.0
# The terminal condition's own values count as sane up to so many standard deviations.
_SANE_DEPTH = 8.0
# The mean of errors at the samples is known no better than this share of their root mean square.
_SAMPLING_ERROR = 1 / 8
# Counted work, in about seconds, of a pass along a train, for each axis.
_AXIS_WORK = 8e-5
# Counted work for each entry of x or z.
_ENTRY_WORK = 4e-9
# Counted work for each value of a row that is fitted or evaluated.
_ROW_WORK = 2e-8


class Layout(NamedTuple):
    """All that decides a space, given its equation and its frame."""

    # The number of polynomials on each axis.
    degrees: tuple[int, ...]
    rank: int
    seed: int
    # The variance that W is given at t = 0, so that the nodes do not all meet in x0.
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
    def side_samples(self) -> int:
        """On each side of an axis. More than the rank, so that the leading part of a cross is well chosen."""
        return self.rank + max(self.rank // 2, 3)

    @property
    def further_nodes(self) -> int:
        return 3 * (1 + len(self.at)) + _STORED_NODES + (_MEASURED_SAMPLES if self.is_measured else _SAMPLES)


class TrainSpace(Space):
    # A fit drops what is under 1e-14 of a function, on each of its axes and at each step.
    tolerance = 1e-12
    # The fresh paths take their steps from these.
    snapshot_share = 1 / 24
    # The work of choosing the nodes, which the first run pays.
    work_of_choice = 0.0

    def __init__(self, equation: Equation, frame: Frame, layout: Layout, nodes: Nodes) -> None:
        self.equation, self.frame, self.layout, self.nodes = equation, frame, layout, nodes
        self.size, self.radius = nodes.size + layout.further_nodes, layout.trusted
        self.z_gain = math.sqrt(max(layout.degrees) / equation.T)
        f = equation.driver
        # Of a system, what any of its drivers does counts for every unknown.
        self._reads_z, self._is_linear = f.depends_on("z"), equation.is_linear
        self._is_bent_in_y = not equation.is_linear and (
            f.derivative("y").depends_on("yz") or any(gap.depends_on("y") for gap in f.switches)
        )
        self.entry_work = _ENTRY_WORK / 2 if self._reads_z else 0.0
        if equation.has_function("driver"):
            # A Python function gets copies, and is called again for its slope.
            self.entry_work += 4 * _ENTRY_WORK

        # The same samples at every resolution, so that their errors compare.
        generator, targets = np.random.default_rng(0), 3 * (1 + len(layout.at))
        starts = np.array([[0.0] * frame.m, *layout.at]).T / math.sqrt(layout.head_start)
        offset = generator.standard_normal(frame.m)
        sides = np.outer(_START_OFFSET_IN_XI * offset / np.linalg.norm(offset), [0, -1, 1])
        near, self._normal = np.hsplit(
            generator.standard_normal((frame.m, layout.further_nodes - targets)), [_STORED_NODES]
        )
        self._fixed = np.hstack([(starts[..., None] + sides[:, None]).reshape(frame.m, -1), near])
        self._bases: tuple[float, list[Array]] = math.nan, []

        place = np.arange(self.size) - nodes.size
        self.targets = (place >= 0) & (place < targets)
        self.window = (place >= targets) & (place < targets + _STORED_NODES)
        self.samples = place >= targets + _STORED_NODES
        self.importance = self.central = self.samples / self.samples.sum()
        self.watched, self.outwards = place >= 0, np.zeros(self.size)
        self._depth = np.append(nodes.depths, np.zeros(layout.further_nodes))
        self.needed = self._depth <= layout.trusted
        # Only the samples are typical of X.
        self.squared_depth = np.where(self.samples, 1.0, np.maximum(self._depth, layout.trusted) ** 2)

    def for_unknown(self, equation: Equation) -> "TrainSpace":
        part = TrainSpace(equation, self.frame, self.layout, self.nodes)
        part._reads_z, part._is_linear, part._is_bent_in_y = (
            self._reads_z,
            self._is_linear,
            self._is_bent_in_y,
        )
        part.work_of_choice, self.work_of_choice = self.work_of_choice, 0.0
        return part

    @property
    def own_parts(self) -> list["TrainSpace"]:
        return cast(list[TrainSpace], self.parts)

    def root(self, t: float) -> float:
        """√v, which is W over ξ."""
        return math.sqrt(self.frame.walk.variance(t, self.layout.head_start))

    def further(self, t: float) -> Array:
        """ξ at the nodes that no train is fitted on."""
        return np.hstack(
            [self._fixed, self._normal * (math.sqrt(self.frame.walk.variance(t)) / self.root(t))]
        )

    def bases(self, t: float) -> list[Array]:
        """The polynomials at the further nodes. A step asks for the same time repeatedly."""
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
        # The work includes that of the formula which reads the points.
        self.spend(_AXIS_WORK * self.frame.m + 5 * _ENTRY_WORK * self.frame.d * self.size)
        return self.frame.walk.state(t, self._linear(self.root(t) * self.frame.loading, t))

    @cached_property
    def position(self) -> Array:
        return np.asarray(self._linear(np.full((1, self.frame.m), self.frame.m**-0.5), self.equation.T)[0])

    def fitted(self, rows: Array) -> Trains:
        crosses = len(rows) * (1 + self.layout.side_samples**2 / 200)
        self.spend(_AXIS_WORK * self.frame.m * (1 + crosses / 2) + _ROW_WORK * rows.size)
        return cores.fitted(self.nodes, rows[:, : self.nodes.size], self.layout.rank)

    def evaluated(self, trains: Trains, t: float) -> Array:
        self.spend(
            _AXIS_WORK * self.frame.m * (2 + len(trains[0]) / 2) + _ROW_WORK * len(trains[0]) * self.size
        )
        return np.hstack([cores.on_nodes(self.nodes, trains), cores.values_at(trains, self.bases(t))])

    def conditioned(self, trains: Trains, t: float, h: float) -> Trains:
        return cores.smoothed(
            trains, math.exp(-self.frame.walk.reversion * h) * self.root(t) / self.root(t + h)
        )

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
        train[0] = train[0] * frame.walk.speed(t) / self.root(t)
        self.spend(3 * _AXIS_WORK * frame.m)
        # Along the frame's axes, and in each column its largest entry.
        gradient, sizes = np.zeros((frame.m, self.size)), np.zeros(self.size)
        parts: Iterable[tuple[slice, Array]] = [
            (slice(self.nodes.size, None), cores.gradient_at(train, self.bases(t)))
        ]
        if self._reads_z:
            self.spend(_ENTRY_WORK * frame.d * self.size * (1 if frame.is_plain else 2))
            parts = chain(
                parts, zip(self.nodes.slabs, cores.gradient_on_slabs(self.nodes, train), strict=True)
            )
        for columns, part in parts:
            gradient[:, columns] = part
            if not self._is_linear:
                sizes[columns] = np.abs(part, out=part).max(axis=0)
        # Far out a polynomial swings wildly, and a nonlinear driver would carry that inwards.
        bound = max(
            2 * sizes[self.samples if layout.filters else self.needed].max(),
            np.ptp(self._sane_range) / math.sqrt(self.equation.T),
        )
        wild = np.flatnonzero(sizes > bound)
        gradient[:, wild] = gradient[:, wild].clip(-bound, bound)
        return gradient if frame.is_plain else frame.axes @ gradient

    def trusted_y(self, y: Array) -> Array:
        """Far out a polynomial swings wildly. That has no weight, until a driver takes a power of it."""
        if not self._is_bent_in_y:
            return y
        if self.whole is None and self.parts[0] is not self:
            return np.array([part.trusted_y(own) for part, own in zip(self.parts, y, strict=True)])
        trusted = y[..., self.needed]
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
        """g on the nodes; or, where it has a kink, values that have its expectations."""
        if not self.layout.averages:
            return self.sampled_terminal
        y, nodes, T = self.sampled_terminal.copy(), self.nodes, self.equation.T
        w = self._linear(self.root(T) * np.eye(self.frame.m), T)[:, : nodes.size]
        if self.frame.leading:
            y[nodes.slabs[0]] = self._averaged_slab(w, 0, nodes.size)
            rest = slice(nodes.slabs[0].stop, nodes.size)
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
        """Of g in the polynomials of axis k, on lines through these points. `count` lines share the work."""
        T, column, degree = self.equation.T, self.frame.loading[:, k], self.layout.degrees[k]
        if not len(w):
            return np.zeros((degree, 0))
        shift = np.random.default_rng([self.layout.seed, k]).random()
        lines = Lines(self.frame, self.equation.terminal, T, self.root(T) * column, degree, count, shift)
        self.spend(30 * _AXIS_WORK + 3 * _ENTRY_WORK * lines.numbers_a_line * len(w))
        return lines.coefficients(self.frame.walk.state(T, noise - np.outer(column, w)))

    def terminal(self) -> tuple[Array, Array]:
        owed, self.work_of_choice = self.work_of_choice, 0.0
        self.spend(owed)
        return self.terminal_values, self.z_from(self.equation.T, self.terminal_values)

    def at_start(self, y: Array, z: Array) -> Array:
        return np.vstack([y[self.targets], z[:, self.targets]]).reshape(1 + len(z), -1, 3)

    def coefficients(self, t: float, y: Array) -> Array:
        return np.concatenate([core.ravel() for core in self.fitted(y[None])])

    def stored_basis(self) -> dict[str, object]:
        return {
            "shapes": [core.shape for core in self.fitted(np.zeros((1, self.size)))],
            "axes": None if self.frame.is_plain else self.frame.axes.tolist(),
            "head_start": self.layout.head_start,
        }

    def effect_at_start(self, rows: Array, t: float) -> Array:
        errors = rows[:, self.samples]
        return np.asarray(np.maximum(np.abs(errors.mean(axis=1)), _SAMPLING_ERROR * errors.std(axis=1)))


class _TrainHistory(History):
    """It holds the levels as trains, so that each is fitted once."""

    space: TrainSpace

    def __init__(self, space: TrainSpace) -> None:
        super().__init__(space)
        self.trains: Trains = []

    def summed(self, step: Step, y: Array, f: Array) -> tuple[Array, None]:
        self._earlier = self.trains, self.y_lags
        both = self.space.fitted(np.array([y, f]))
        # The new levels come first, and then the rows of the step before.
        of_f = [1, *range(2 + self.y_lags, 1 + self.y_lags + step.f_lags)][: step.f_lags]
        rows = [0, *range(2, 1 + step.y_lags), *of_f]
        trains = [core[rows] for core in (cores.joined([both, self.trains]) if self.trains else both)]
        self.trains, self.y_lags = self.space.conditioned(trains, step.t, step.h), step.y_lags
        return step.weights.dot(self.space.evaluated(self.trains, step.t)), None

    def retreat(self) -> None:
        self.trains, self.y_lags = self._earlier
