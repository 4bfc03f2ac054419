"""The jumps' part of the generator on a space's nodes: ∫ [u(x + size) - u - size·u_x] ν(dJ).

u is read where each mark of a quadrature lands, so the integral is a dense matrix along one axis. Jumps far
shorter than a cell act as a variance. Beyond a space u is flat, and beyond a domain it is the boundary's
value.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, issparse

from bsdelab.arrays import Array, Mask
from bsdelab.expectations.charts import LARGEST_STATE
from bsdelab.expectations.interface import Space
from bsdelab.expectations.jumps import in_time
from bsdelab.expectations.jumps.reach import on_line
from bsdelab.problems.jumps.marks import POINTS, Rule
from bsdelab.problems.jumps.source import WEIGHTLESS, JumpSource

# Matrices are built from so many weights at once, which stay in the processor's cache.
_WEIGHTS_AT_ONCE = 200_000
# The counted work of one such weight, in about seconds.
_WEIGHT_WORK = 1.2e-8
# That of finding where one mark lands from one node.
_LANDING_WORK = 2.5e-7
# That of one entry of a matrix, on one row of values.
ENTRY_WORK = 4e-10
# A landing that is less likely than this is left out. The data may be far larger there, so it is far below
# round-off.
_NEVER = 1e-45
# A size that depends on t has its matrices kept for so many times: those of the stages of one step.
_TIMES_KEPT = 16
# Whether such a size is smooth in t is tried at up to so many of the nodes where X goes.
_STATES_TRIED = 8
# Up to so many nodes, a dense matrix is the quicker however few its entries.
_MOST_DENSE_NODES = 200


class Line(NamedTuple):
    """A space along the axis that jumps."""

    axis: int
    x: Array
    # The number of nodes along each axis.
    shape: tuple[int, ...]
    # Places ↦ the nodes and the weights that interpolate there, along a last axis.
    interpolation: Callable[[Array], tuple[Array, Array]]
    # The matrix of the first derivative in x.
    slopes: Callable[[], Array]
    # A jump under this share of a cell acts as a variance.
    shortest: float
    # One panel of the marks may span so many cells.
    cells_a_panel: float


class Landings(NamedTuple):
    """Of one source at the rate 1, from each node of the line."""

    # Less the intensity of all that leave a node.
    matrix: Array | csr_array
    # Its three middle diagonals.
    diagonals: Array
    drift: Array
    variance: Array
    # For those that leave the domain: the node, the place, and the weight.
    exit_nodes: Array
    exit_places: Array
    exit_weights: Array


class JumpOperator:
    def __init__(self, space: Space, line: Line) -> None:
        self.space, self.line, self.equation = space, line, space.equation.unknowns[0]
        self.sources, self.N = self.equation.process.jumps, len(line.x)
        self.needed = np.asarray(self.along(space.needed).any(axis=-1))
        self._landings = [lru_cache(_TIMES_KEPT)(self._over_time(source)) for source in self.sources]
        self._rates = lru_cache(_TIMES_KEPT)(self._rates_at)
        self._paid = lru_cache(_TIMES_KEPT)(self._paid_at)
        self.is_steady = not any(field.depends_on("t") for source in self.sources for field in source.fields)

    def along(self, values: Array) -> Array:
        """From flat functions to ones shaped (..., the line's nodes, the other nodes)."""
        grid = values.reshape(*values.shape[:-1], *self.line.shape)
        return grid[..., None] if len(self.line.shape) == 1 else grid.swapaxes(-2 + self.line.axis, -2)

    def flat(self, values: Array) -> Array:
        """The inverse of `along`."""
        return (values.swapaxes(-1, -2) if self.line.axis else values).reshape(*values.shape[:-2], -1)

    def rule(self, source: JumpSource, t: float, cells_a_panel: float) -> Rule:
        """Fine enough for what lies between the nodes, as the jumps from x0 see it.

        It has an axis of nodes, of length 1 unless the panels are cut where jumps leave a domain.
        """
        line, x0 = self.line, np.array(self.equation.x0[self.line.axis : self.line.axis + 1])
        count, order = source.marks.panels.shape[1], np.argsort(line.x)
        landed = self._places(source, t, x0, source.marks.rule().marks)[0, : count * POINTS]
        cells = np.interp(np.nan_to_num(landed), line.x[order], order).reshape(count, POINTS)
        pieces = np.ceil(np.abs(np.diff(cells)).sum(axis=1) / cells_a_panel + 1e-9).astype(int)
        starts, widths = (each[None] for each in source.marks.cut(pieces))
        intervals = self.equation.conditions.intervals if count else ()
        for end in filter(math.isfinite, intervals[0] if intervals else ()):
            starts, widths = self._cut_at(source, t, end, starts, widths)
        return source.marks.rule_on(starts, widths)

    def _places(self, source: JumpSource, t: float, x: Array, marks: Array) -> Array:
        return x[:, None] + source.sizes(self.line.axis, t, on_line(self.equation, self.line.axis, x), marks)

    def _cut_at(
        self, source: JumpSource, t: float, end: float, starts: Array, widths: Array
    ) -> tuple[Array, Array]:
        """With one more panel, so that the mark that lands on the end is an edge. u is not smooth there."""

        def is_above(marks: Array) -> Mask:
            return self._places(source, t, self.line.x, marks) > end

        starts, widths = (each + np.zeros((self.N, 1)) for each in (starts, widths))
        crossed = (
            np.c_[np.arange(self.N)],
            np.c_[(is_above(starts) != is_above(starts + widths)).argmax(axis=1)],
        )
        start, width = starts[crossed], widths[crossed]
        side, share = is_above(start), np.zeros(start.shape)
        for bit in 0.5 ** np.arange(1, 53):
            share += bit * (is_above(start + (share + bit) * width) == side)
        widths[crossed] *= share
        return np.hstack([starts, start + share * width]), np.hstack([widths, (1 - share) * width])

    def sizes(self, source: JumpSource, t: float, rule: Rule) -> Array:
        """Shaped (nodes, marks)."""
        x, axis = on_line(self.equation, self.line.axis, self.line.x), self.line.axis
        sizes = source.sizes(axis, t, x, rule.marks)
        is_faulty = np.isnan(sizes) & self.needed[:, None] & (rule.weights > WEIGHTLESS * rule.weights.max())
        if is_faulty.any():
            node, mark = np.argwhere(is_faulty)[is_faulty.sum() // 2]
            J = np.broadcast_to(rule.marks, sizes.shape)[node, mark]
            place = f"t = {t:.4g}, x = {self.line.x[node]:.4g}, J = {J:.4g}"
            raise source.size[axis].blame(f"is undefined at {place}, where the process goes")
        return np.nan_to_num(sizes).clip(-LARGEST_STATE, LARGEST_STATE)

    def has_left(self, places: Array) -> Mask:
        return self.equation.conditions.has_left([places]) & (self.equation.d == 1)

    def summed(self, sizes: Array, weights: Array) -> Array:
        """The matrix of Σ weight·(u(x + size) - u(x)), in which u is 0 beyond a domain."""
        self.space.spend(_LANDING_WORK * sizes.size)
        places, matrix = self.line.x[:, None] + sizes, np.zeros((self.N, self.N))
        has_left = self.has_left(places)
        for nodes, marks in self._batches((weights != 0) & ~has_left):
            columns, shares = self.line.interpolation(places[nodes, marks])
            self.space.spend(_WEIGHT_WORK * shares.size)
            shares *= weights[nodes, marks, None]
            rows = matrix[nodes[0] : nodes[-1] + 1]
            index = (nodes - nodes[0])[:, None] * self.N + columns
            rows += np.bincount(index.ravel(), shares.ravel(), rows.size).reshape(rows.shape)
        # From the entries themselves, since a million small jumps would magnify the round-off of the shares.
        matrix[np.diag_indices(self.N)] -= matrix.sum(axis=1) + (weights * has_left).sum(axis=1)
        return matrix

    def _batches(self, is_used: Mask) -> Iterator[tuple[Array, Array]]:
        nodes, marks = np.nonzero(is_used)
        width = self.line.interpolation(self.line.x[:1])[1].size
        batches = math.ceil(len(nodes) * width / _WEIGHTS_AT_ONCE) or 1
        for some in np.array_split(np.arange(len(nodes)), batches):
            if len(some):
                yield nodes[some], marks[some]

    def _over_time(self, source: JumpSource) -> Callable[[float], Landings]:
        build, has_marks = partial(self._built, source), bool(source.marks.panels.size)
        varies = source.size[self.line.axis].depends_on("t")
        if self.equation.conditions.intervals or not (has_marks and varies):
            return build
        reached = self.line.x[self.needed]
        states = on_line(self.equation, self.line.axis, reached[:: math.ceil(len(reached) / _STATES_TRIED)])
        at = in_time.interpolated(build, source, self.N, states)
        return lambda t: Landings(*at(t))

    def _built(self, source: JumpSource, t: float) -> Landings:
        line, rule = self.line, self.rule(source, t, self.line.cells_a_panel)
        sizes = self.sizes(source, t, rule)
        cells = np.abs(np.gradient(line.x))[:, None]
        short = self._short_shares(sizes, cells)
        variance, third = (rule.integral(short * ((short > 0) * sizes) ** power) for power in (2, 3))
        # Two jumps of half a cell, with opposite weights, give the short ones their third moment too.
        pair = cells * np.array([-0.5, 0.5])
        of_pair = np.nan_to_num(third[:, None] / pair**3 / 2, posinf=0, neginf=0)
        of_pair[self.has_left(line.x[:, None] + pair).any(axis=1)] = 0
        weights = np.hstack([(1 - short) * rule.weights * (rule.weights >= _NEVER), of_pair])
        sizes = np.hstack([sizes, pair])
        places = line.x[:, None] + sizes
        matrix, drift = self.summed(sizes, weights), -(weights * sizes).sum(axis=1)
        if not source.marks.has_finite_variation:
            # Such a compensator is no drift: it grows as the cells shrink, and cancels against the jumps.
            matrix, drift = matrix + drift[:, None] * line.slopes(), 0 * drift
        nodes, marks = np.nonzero(self.has_left(places) & (weights > 0))
        exits = nodes, places[nodes, marks], weights[nodes, marks]
        diagonals = [np.append(0, matrix.diagonal(-1)), matrix.diagonal(), np.append(matrix.diagonal(1), 0)]
        # Without a density, a row has only a few entries.
        is_sparse = self.equation.d == 1 and not source.marks.panels.size and self.N > _MOST_DENSE_NODES
        return Landings(
            csr_array(matrix) if is_sparse else matrix,
            np.array(diagonals),
            drift,
            variance,
            *exits,
        )

    def _short_shares(self, sizes: Array, cells: Array) -> Array:
        """The share of each jump that acts as a variance.

        It fades smoothly, since a mark that changed sides from one node to the next would turn the short
        waves of a kink into long ones.
        """
        with np.errstate(over="ignore"):
            shares = np.exp(-((sizes / (self.line.shortest * cells)) ** 4))
        return np.asarray(shares * (~self.has_left(self.line.x[:, None] + sizes) | (sizes == 0)))

    def _rates_at(self, t: float) -> list[Array]:
        x = self.space.points(t)
        return [self.along(source.rates(t, x, self.space.needed)) for source in self.sources]

    def at(self, t: float) -> Iterator[tuple[Array, Landings]]:
        """Each source's rates, shaped by `along`, and its landings."""
        each = self._rates(0.0 if self.is_steady else t)
        for source, rates, landings in zip(self.sources, each, self._landings, strict=True):
            yield rates, landings(t if source.size[self.line.axis].depends_on("t") else 0.0)

    def local(self, t: float) -> tuple[Array, Array]:
        """What they add to the drift of x, and to its variance."""
        added = [rates * np.array([each.drift, each.variance])[..., None] for rates, each in self.at(t)]
        drift, variance = np.sum(added, axis=0)
        return self.flat(drift), self.flat(variance)

    def applied(self, t: float, rows: Array, is_transposed: bool = False) -> Array:
        """Their part of the generator on each row, but for what is `local` and what is `paid`."""
        lines, found = self.along(rows), 0.0
        for rates, landings in self.at(t):
            self.space.spend(1e-5 + ENTRY_WORK * landings.matrix.size * (1 + rows.size / self.N / 8))
            matrix = landings.matrix.T if is_transposed else landings.matrix
            values = rates * lines if is_transposed else lines
            moved = (matrix @ values[..., 0].T).T[..., None] if self.equation.d == 1 else matrix @ values
            found = found + (moved if is_transposed else rates * moved)
        return self.flat(np.asarray(found))

    def matrix(self, t: float) -> Array:
        """That of `applied`, in d = 1."""
        return np.asarray(sum(rates * _dense(landings.matrix) for rates, landings in self.at(t)))

    def neighbours(self, t: float) -> Array:
        """Its three middle diagonals, as the differences hold a matrix."""
        return np.asarray(sum(rates[:, 0] * landings.diagonals for rates, landings in self.at(t)))

    def to_neighbours(self, t: float, y: Array) -> Array:
        """The part of `applied` that those diagonals make."""
        back, own, ahead = self.neighbours(t)
        return np.asarray(back * np.roll(y, 1) + own * y + ahead * np.roll(y, -1))

    def radii(self, t: float) -> Array:
        """A bound on its eigenvalues, for each node."""
        return self.flat(
            np.asarray(sum(rates * np.abs(each.matrix).sum(axis=1)[:, None] for rates, each in self.at(t)))
        )

    def paid(self, t: float) -> Array:
        """The boundary's values where jumps leave the domain, times their intensity."""
        boundary = self.equation.conditions.boundary
        return self._paid(0.0 if self.is_steady and not (boundary and boundary.depends_on("t")) else t)

    def _paid_at(self, t: float) -> Array:
        found, boundary = np.zeros(self.N), self.equation.conditions.boundary
        for rates, landings in self.at(t):
            nodes, places, weights = landings.exit_nodes, landings.exit_places, landings.exit_weights
            if boundary is not None and boundary.constant != 0 and len(nodes):
                self.space.spend(_WEIGHT_WORK * len(nodes))
                needed = self.needed[nodes] & (weights > WEIGHTLESS * weights.max())
                values = boundary.defined(t, [places], needed)
                found += rates[:, 0] * np.bincount(nodes, weights * values, self.N)
        return found


def _dense(matrix: Array | csr_array) -> Array:
    return np.asarray(csr_array.toarray(matrix) if issparse(matrix) else matrix)
