"""What may lie between the nodes of every mesh, where the cells of a line are of unequal length."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from bsdelab.arrays import Array
from bsdelab.expectations.interface import Space
from bsdelab.expectations.unseen import short_waves
from bsdelab.expectations.unseen.survey import SOURCE_TIMES
from bsdelab.numerics.lagrange import gauss_rule

# The data are read at about so many points in all.
_POINTS = 20_000
# They are read at no more than so many in a cell, since the rule's cost grows as the cube.
_MOST_POINTS_A_CELL = 200
# They are read at no fewer than so many times the degree in a cell.
_LEAST_POINTS_A_DEGREE = 8


class Cells(NamedTuple):
    """A function is a polynomial of this degree between two edges. Each cell has so many nodes of its own."""

    edges: Array
    degree: int
    # A quadrature on [0, 1] of the points that this mesh and the next read.
    nodes: Array
    weights: Array

    @property
    def dense_rule(self) -> tuple[Array, Array]:
        count = max(_POINTS // len(self.edges), _LEAST_POINTS_A_DEGREE * self.degree)
        return gauss_rule(min(count, _MOST_POINTS_A_CELL))

    def at(self, fractions: Array) -> Array:
        return np.asarray(self.edges[:-1, None] + np.diff(self.edges)[:, None] * fractions)

    def of_nodes(self, size: int) -> Array:
        return np.minimum(np.arange(size) // self.degree, len(self.edges) - 2)


def missed_source(space: Space, cells: Cells, y: float) -> float:
    """Of a narrow one, at this typical y: the part of its integral that the nodes do not show."""
    f, T = space.equation.driver, space.equation.T
    if not f.depends_on("x") or any(switch.depends_on("x") for switch in f.switches):
        return 0.0
    roots, weights = cells.dense_rule
    x, signed = cells.at(np.append(cells.nodes, roots)), np.append(cells.weights, -weights)
    typical = np.full(x.shape, y)
    missed = [f(share * T, [x], typical, [typical / math.sqrt(T)]) @ signed for share in SOURCE_TIMES]
    chances = np.bincount(cells.of_nodes(space.size), space.importance)
    return float(T * (np.abs(np.nan_to_num(missed, posinf=0, neginf=0)) @ chances).max())


def missed_waves(space: Space, cells: Cells) -> float:
    """Of the terminal condition, from its Legendre series on each cell."""
    equation, T = space.equation, space.equation.T
    if equation.is_linear:
        return 0.0
    roots, weights = cells.dense_rule
    degrees, cell = np.arange(len(roots)), cells.of_nodes(space.size)
    g = np.nan_to_num(equation.terminal(T, [cells.at(roots)]), posinf=0, neginf=0)
    variances = ((g * weights) @ legendre.legvander(2 * roots - 1, degrees[-1])) ** 2 * (2 * degrees + 1)
    sigma = equation.entrywise.diffusion[0][0](T, space.points(T))
    noise = (sigma * 2 * cells.degree / np.diff(cells.edges)[cell])[None]
    hidden = short_waves.hidden_variance(degrees / cells.degree, variances)
    return short_waves.effect(equation, space, hidden[cell], noise)
