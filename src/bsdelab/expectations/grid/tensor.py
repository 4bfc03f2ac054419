"""A tensor grid that is uniform in the coordinates ξ of a chart."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.expectations.charts import Chart, depth_of, inverse
from bsdelab.expectations.grid import kinks
from bsdelab.expectations.grid.stencils import Stencil, first_difference, lagrange_weights, mirrored
from bsdelab.expectations.interface import NEEDED_DEPTH, Change, DatedSpace, integral_rtol
from bsdelab.numerics.quadrature import Sampled
from bsdelab.problems.equation import Equation
from bsdelab.problems.formulas.field import FormulaField

# The mirror at an edge bends z over about this many standard deviations.
EDGE_LAYER = 3.0
# Results are also read this many standard deviations to either side: an error may vanish at one point.
_BESIDE = 0.2

# The counted work of one call of a function that is averaged, in about seconds.
_CALL_WORK = 2.5e-4
# And that of each point at which it is read.
_SAMPLE_WORK = 1e-7
# A further unknown at the same point takes this share of that.
_SHARED_SAMPLE = 0.4
# The unknowns of a system cross a date in batches of about so many nodes, which stay in the processor's
# cache.
_NODES_AT_ONCE = 4000


class Axis(NamedTuple):
    """Cells of equal width from `low` on, with a node in the middle of each."""

    low: float
    spacing: float
    points: int

    @property
    def high(self) -> float:
        return self.low + self.spacing * self.points


class Mesh(NamedTuple):
    # The chart that measures its depths, which take in any jumps of X.
    reach: Chart
    radius: float
    axes: tuple[Axis, ...]
    # How much of the radius lies beyond where errors count in full.
    fringe: float
    accuracy: float
    # Wider stencils resolve more, but carry an error further.
    most_half_width: int
    # Whether the terminal condition is averaged over the cells, and not sampled.
    projects: bool
    # Whether, next to an edge, the driver reads z from further inside: the mirror bends z to 0 there.
    holds_z: bool
    # Whether the driver fades out where X has not been by time t. There -y² can blow an error up, and x²y can
    # overflow.
    fades: bool = False
    at: tuple[tuple[float, ...], ...] = ()
    cover: float = 0.0

    @property
    def points(self) -> tuple[int, ...]:
        return tuple(axis.points for axis in self.axes)


def outer(factors: Sequence[Array]) -> Array:
    product: Array = reduce(np.multiply.outer, factors)
    return product.ravel()


class Grid(DatedSpace):
    """What the ways to take expectations on a grid have in common."""

    takes_many_rows = True

    def __init__(self, equation: Equation, chart: Chart, mesh: Mesh) -> None:
        self.equation, self.chart, self.mesh, self.radius = equation, chart, mesh, mesh.radius
        self.shape, self.size, self.d = mesh.points, math.prod(mesh.points), len(mesh.axes)
        # On a short axis, a stencil spans no more than about four fifths of the nodes.
        self.half_widths = [min(mesh.most_half_width, (2 * N + 4) // 5) for N in self.shape]
        self.spacings = [axis.spacing for axis in mesh.axes]
        self.axes = [axis.low + axis.spacing * np.arange(0.5, axis.points) for axis in mesh.axes]
        self.depths = [mesh.reach.depth(axis, xi) for axis, xi in enumerate(self.axes)]
        self.squared_depth = reduce(np.add.outer, [depth**2 for depth in self.depths]).ravel()
        self.outwards = np.clip(1 - (mesh.radius - np.sqrt(self.squared_depth)) / mesh.fringe, 0, 1)
        self.slopes = [
            Stencil(first_difference(N, p) / spacing, self.shape, axis)
            for axis, (N, p, spacing) in enumerate(
                zip(self.shape, self.half_widths, self.spacings, strict=True)
            )
        ]
        self.densities = [unit / spacing for unit, spacing in zip(chart.units, self.spacings, strict=True)]
        self.z_gain = max(self.densities) / math.sqrt(equation.T)
        self.rtol = integral_rtol(mesh.accuracy)
        self.tolerance = self.rtol * mesh.projects
        # The edges would show in values that are stored within NEEDED_DEPTH of them. So one to three standard
        # deviations are stored; or those that are to be covered, which may come half as near to an edge.
        stored = max(
            min(max(mesh.radius - NEEDED_DEPTH, 1), 3), min(mesh.cover, mesh.radius - NEEDED_DEPTH / 2)
        )
        # An exercise boundary is seldom near x0.
        stored = max(stored, min(3, mesh.radius / 2) * bool(equation.conditions.obstacles))
        self.window = self.squared_depth <= max(stored**2, self.squared_depth.min())
        if mesh.cover:
            inside = [depth <= max(stored, depth.min()) for depth in self.depths]
            self.window, self.window_shape = outer(inside), tuple(int(each.sum()) for each in inside)

    @cached_property
    def xi(self) -> list[Array]:
        return self.axes if self.d == 1 else [each.ravel() for each in np.meshgrid(*self.axes, indexing="ij")]

    @cached_property
    def position(self) -> Array:
        return np.asarray(sum(xi / unit for xi, unit in zip(self.xi, self.chart.units, strict=True)))

    def terminal(self) -> tuple[Array, Array]:
        return self._terminal

    @cached_property
    def _terminal(self) -> tuple[Array, Array]:
        g, T = self.equation.terminal, self.equation.T
        if not self.mesh.projects:
            x = self.points(T)
            y = g.defined(T, x, self.needed)
            is_formula = isinstance(g, FormulaField)
            return y, self.equation.z_of(g, T, x, self.needed) if is_formula else self.z_from(T, y)

        def sample(xi: Array) -> Sampled:
            self.spend(_CALL_WORK + _SAMPLE_WORK * xi.shape[1])
            xi = self._clear_of_poles(xi)
            x, needed = self.chart.points(T, xi), depth_of(self.mesh.reach, xi) <= NEEDED_DEPTH
            return Sampled(g.defined(T, x, needed), [gap(T, x) for gap in g.switches])

        pole = g.blame("has a pole where the process goes")
        y = kinks.averaged(sample, self.axes, self.half_widths, self.importance, self.rtol, pole)
        return y, self.z_from(T, y)

    def _clear_of_poles(self, xi: Array) -> Array:
        """g is read no nearer than the last node to a wall on which it is infinite.

        The law of X may vanish there fast enough for a finite mean. If so, ever finer grids converge to it.
        """
        xi, T = xi.copy(), self.equation.T
        for axis, side in np.argwhere(np.isfinite(self.chart.walls)).tolist():
            wall, on_wall = self.chart.walls[axis][side], np.c_[list(self.chart.origin)]
            on_wall[axis] = wall
            if np.isinf(self.equation.terminal(T, self.chart.points(T, on_wall))).all():
                half = self.spacings[axis] / 2
                xi[axis] = np.where(np.abs(xi[axis] - wall) < half, wall + half, xi[axis])
        return xi

    def transformed(self, t: float, y: Array, change: Change) -> Array:
        return np.asarray(self.transformed_each(t, y[None], change)[0])

    def transformed_each(self, t: float, y: Array, change: Change) -> Array:
        (nodes,), (spacing,), (p,) = self.axes, self.spacings, self.half_widths
        if (batches := math.ceil(len(y) * self.size / _NODES_AT_ONCE)) > 1 and len(y) > 1:
            some = np.array_split(y, min(batches, len(y)))
            return np.concatenate([self.transformed_each(t, each, change) for each in some])
        interpolant = kinks.Interpolant(y, p)

        def sample(lines: Array, positions: Array, repeats: int) -> Sampled:
            self.spend(_CALL_WORK + _SAMPLE_WORK * positions.size * (1 + (repeats - 1) * _SHARED_SAMPLE))
            xi = [nodes[0] + spacing * (positions.ravel() - p)]
            needed = np.tile(depth_of(self.mesh.reach, xi) <= NEEDED_DEPTH, repeats)

            def later(other: Points | None) -> Array:
                if other is None:
                    return interpolant.on_cells() if repeats > 1 else interpolant.on_panels(lines, positions)
                there = (self._located(t, other[0]) - nodes[0]) / spacing + p
                return interpolant.on_panels(lines.repeat(positions.shape[1]), there[:, None])

            return change([np.tile(self.chart.points(t, xi)[0], repeats)], needed, later)

        on_nodes = sample(np.zeros(self.size, dtype=int), np.c_[p : self.size + p] * 1.0, 1).values
        if len(y) == 1:
            size = float(self.importance @ np.abs(on_nodes))
        else:
            size = float((np.abs(y[:, 0]) @ self.importance).min()) or float(np.abs(on_nodes).mean())
        return kinks.averaged_lines(sample, len(y), self.size, p, size, self.rtol)

    def _located(self, t: float, x: Array) -> Array:
        """ξ in d = 1; that of the nearer edge, for a state that lies beyond the grid."""
        (axis,) = self.mesh.axes
        return inverse(self.chart, t, np.linspace(axis.low, axis.high, 2 * axis.points + 1), x)

    def law_of(self, t: float, x: Array, probabilities: Array) -> Array:
        return np.asarray(probabilities @ self.weights_at(0, self._located(t, x)))

    def weights_at(self, axis: int, xi: Array) -> Array:
        """Shaped (points, nodes): they interpolate along one axis."""
        N, p = self.shape[axis], self.half_widths[axis]
        cells, fractions = np.divmod((xi - self.axes[axis][0]) / self.spacings[axis], 1)
        # On a node, round-off must bring in no far neighbour, which may be vast.
        fractions = np.where(np.abs(fractions - fractions.round()) < 1e-12, fractions.round(), fractions)
        index = mirrored(np.arange(1 - p, p + 1) + cells.astype(int)[:, None], N)
        index += N * np.arange(len(xi))[:, None]
        return np.bincount(index.ravel(), lagrange_weights(fractions, p).ravel(), N * len(xi)).reshape(-1, N)

    @cached_property
    def targets(self) -> Array:
        """ξ, shaped (d, points, 3)."""
        starts = np.array([self.chart.origin, *self.mesh.at]).T
        # Unequal, so that they leave any line or plane of symmetry.
        offsets = _BESIDE * np.array(self.chart.units) / np.arange(1, self.d + 1)
        return np.asarray(starts[:, :, None] + offsets[:, None, None] * np.array([0, -1, 1]))

    @cached_property
    def target_weights(self) -> list[Array]:
        return [self.weights_at(axis, xi.ravel()) for axis, xi in enumerate(self.targets)]

    def at_start(self, y: Array, z: Array) -> Array:
        first, *others = self.target_weights
        values = first @ np.concatenate([y[None], z]).reshape(1 + self.d, self.shape[0], -1)
        for weights in others:
            values = (weights[:, None] @ values.reshape(*values.shape[:2], weights.shape[1], -1))[:, :, 0]
        return np.asarray(values.reshape(1 + self.d, -1, 3))

    def effect_at_start(self, rows: Array, t: float) -> Array:
        """From means over blocks as wide as the process spreads, and the slopes between those."""
        count, spread, slopes = len(rows), math.sqrt(t / self.equation.T), []
        rows = rows.reshape(count, *self.shape)
        for axis, density in enumerate(self.densities, start=1):
            if (cells := max(int(density * spread), 1)) > 1:
                rows = np.add.reduceat(rows, np.arange(0, rows.shape[axis], cells), axis) / cells
            # Between wide blocks, a slope is no more than the means themselves. A change over a
            # block, times the blocks in a standard deviation, is √T·z; half is the rise from the mean.
            if density > 4 * cells:
                slopes.append((axis, density / cells / 2))
        for axis, factor in slopes:
            rows = np.concatenate([rows, np.diff(rows, axis=axis) * factor], axis=axis)
        return np.asarray(np.abs(rows).reshape(count, -1).max(axis=1))

    def indicator(self, gap: Array) -> Array:
        """Its mean against each node's hat function. Sampled, a jump would be up to half a cell off."""
        s = np.clip(gap / self._steepness(gap), -1, 1)
        means = (0.5 + s - s * np.abs(s) / 2).reshape(self.shape)
        # The hat has a variance of a sixth of a cell, which this takes out again.
        for axis in range(self.d):
            line = means.swapaxes(axis, 0)
            line[1:-1] -= (line[2:] - 2 * line[1:-1] + line[:-2]) / 12
        return np.asarray(means.ravel())

    def kink_correction(self, gap: Array) -> Array:
        """Over the two nodes around a kink, it sums to the first term of Euler and Maclaurin's formula."""
        steepness = self._steepness(gap)
        nearness = np.fmax(1 - np.abs(gap) / steepness, 0)
        return np.asarray(steepness * nearness * (nearness * nearness / 6 - 1 / 12))

    def _steepness(self, gap: Array) -> Array:
        """The change over one cell."""
        field, squares = gap.reshape(self.shape), np.full(self.shape, 1e-300)
        for axis in range(self.d):
            lines = field.swapaxes(axis, 0)
            squares.swapaxes(axis, 0)[1:-1] += (lines[2:] - lines[:-2]) ** 2
        return np.asarray(np.sqrt(squares.ravel()) / 2)

    def ripples(self, y: Array, node: int) -> float:
        field, index, found = y.reshape(self.shape), [int(k) for k in np.unravel_index(node, self.shape)], 0.0
        for axis, at in enumerate(index):
            line = np.moveaxis(field, axis, -1)[(*index[:axis], *index[axis + 1 :])][max(at - 4, 0) : at + 5]
            bends = np.diff(line, 2)
            zigzags = (bends[1:-1] * bends[:-2] < 0) & (bends[1:-1] * bends[2:] < 0)
            found = max(found, float(np.abs(bends[1:-1][zigzags]).max(initial=0)))
        return found

    def trusted_z(self, z: Array) -> Array:
        return z.take(self._held, axis=-1) if self.mesh.holds_z else z

    @cached_property
    def _held(self) -> Array:
        limit = max(self.radius - EDGE_LAYER, self.radius / 2)
        inside = (np.flatnonzero(depth <= max(limit, depth.min())) for depth in self.depths)
        held = [np.arange(N).clip(nodes[0], nodes[-1]) for N, nodes in zip(self.shape, inside, strict=True)]
        return np.ravel_multi_index(np.ix_(*held), self.shape).ravel()

    def driver_weight(self, t: float) -> Array | None:
        if not self.mesh.fades:
            return None
        # The weight falls from 1 to 0 over half a standard deviation, at a depth that grows as X spreads:
        # from a third of the radius at t = 0 to just inside the edge at T.
        start = self.radius / 3 + self.mesh.cover
        limit = min(start + (self.radius - 1 - start) * math.sqrt(t / self.equation.T), self.radius - 1)
        return outer([1 / (1 + np.exp(np.minimum(10 * (depth - limit), 500))) for depth in self.depths])
