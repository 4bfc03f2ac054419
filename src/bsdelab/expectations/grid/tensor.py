"""A tensor grid that is uniform in the coordinates ξ of a chart."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import NamedTuple, Protocol

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.expectations.grid.kinks import project
from bsdelab.expectations.grid.stencils import Stencil, first_difference, lagrange_weights, mirrored
from bsdelab.expectations.interface import Sampler

# The process is further out than this many standard deviations with a probability of 2e-9.
NEEDED_DEPTH = 6.0


class Chart(Protocol):
    """Coordinates ξ for the places that the forward process can reach."""

    origin: Sequence[float]
    # About one standard deviation at T, along each axis.
    units: Sequence[float]

    def points(self, t: float, xi: Points) -> Points: ...

    def span(self, axis: int, radius: float) -> tuple[float, float]:
        """The interval that holds every path of up to `radius` standard deviations."""

    def depth(self, axis: int, xi: Array) -> Array:
        """How many standard deviations it takes to get there."""


class Mesh(NamedTuple):
    radius: float
    points: tuple[int, ...]
    accuracy: float

    @property
    def size(self) -> int:
        return math.prod(self.points)

    @property
    def tolerance(self) -> float:
        """Relative, for the adaptive integrals in time and across kinks."""
        return max(self.accuracy / 100, 5e-14)


def half_width(points: int) -> int:
    """p, for stencils on 2p + 1 points. Wider ones resolve more, but carry the edges' error inwards."""
    return min(16, (2 * points + 4) // 5)


def depth_of(chart: Chart, xi: Points) -> Array:
    depth: Array = np.sqrt(sum(chart.depth(axis, values) ** 2 for axis, values in enumerate(xi)))
    return depth


def outer(factors: Sequence[Array]) -> Array:
    product: Array = reduce(np.multiply.outer, factors)
    return product.ravel()


class Grid:
    """What the two ways to take expectations on a grid have in common."""

    def __init__(self, chart: Chart, mesh: Mesh) -> None:
        self.chart, self.mesh = chart, mesh
        self.shape, self.size, self.d = mesh.points, mesh.size, len(mesh.points)
        self.half_widths = [half_width(N) for N in self.shape]
        self.spacings: list[float] = []
        self.axes: list[Array] = []
        for axis, N in enumerate(self.shape):
            low, high = chart.span(axis, mesh.radius)
            self.spacings.append((high - low) / N)
            self.axes.append((low + high) / 2 + self.spacings[-1] * np.arange((1 - N) / 2, N / 2))
        squares = [chart.depth(axis, xi) ** 2 for axis, xi in enumerate(self.axes)]
        self.squared_depth: Array = reduce(np.add.outer, squares).ravel()
        self.needed = self.squared_depth <= NEEDED_DEPTH**2
        self.importance = outer([np.exp(square / -2) for square in squares])
        self.importance /= self.importance.sum()
        self.slopes = [
            Stencil(first_difference(N, p) / spacing, self.shape, axis)
            for axis, (N, p, spacing) in enumerate(
                zip(self.shape, self.half_widths, self.spacings, strict=True)
            )
        ]

    @cached_property
    def xi(self) -> list[Array]:
        return self.axes if self.d == 1 else [each.ravel() for each in np.meshgrid(*self.axes, indexing="ij")]

    @cached_property
    def fade(self) -> Array:
        depths = (self.chart.depth(axis, xi) for axis, xi in enumerate(self.axes))
        return outer(
            [1e-6 + (1 - 1e-6) / (1 + np.exp(10 * (depth - self.mesh.radius + 1))) for depth in depths]
        )

    @cached_property
    def origin_weights(self) -> list[Array]:
        weights: list[Array] = []
        for axis, (N, p) in enumerate(zip(self.shape, self.half_widths, strict=True)):
            cell, fraction = divmod(
                float(self.chart.origin[axis] - self.axes[axis][0]) / self.spacings[axis], 1
            )
            if abs(fraction - round(fraction)) < 1e-13:
                weights.append(np.zeros(N))
                weights[-1][round(cell + fraction)] = 1
            else:
                index = mirrored(np.arange(1 - p, p + 1) + int(cell), N)
                weights.append(np.bincount(index, lagrange_weights(np.array([fraction]), p)[0], N))
        return weights

    def at_origin(self, values: Array) -> Array:
        values = values.reshape(*values.shape[:-1], *self.shape)
        for weights in reversed(self.origin_weights):
            values = values @ weights
        return values

    def smoothed(self, t: float, function: Sampler, switches: Sequence[Callable[[Points], Array]]) -> Array:
        def sample(xi: Points) -> tuple[Array, list[Array]]:
            x = self.chart.points(t, xi)
            return function(x, depth_of(self.chart, xi) <= NEEDED_DEPTH), [switch(x) for switch in switches]

        return project(sample, self.axes, self.half_widths, self.importance, self.mesh.tolerance)
