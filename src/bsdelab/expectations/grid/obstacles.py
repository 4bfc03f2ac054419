"""What a grid misses of an obstacle, which is only enforced on the nodes."""

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.grid.stencils import lagrange_weights
from bsdelab.expectations.grid.tensor import Grid

# Each cell is read at these shares of its width.
_FRACTIONS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
# A peak between two of those is at most so many times as high as it shows.
_BETWEEN = 2.0


def overlooked(grid: Grid, axis: int, t: float, y: Array) -> float:
    """How far a peak or a jump of an obstacle, between two nodes, passes y, times the chance to get there.

    By the comparison principle, that bounds its effect. Runs could share it, since it depends on where the
    peak falls in its cell.
    """
    conditions, found = grid.equation.conditions, 0.0
    inner = np.moveaxis(np.arange(grid.size).reshape(grid.shape), axis, 0)
    stencil = np.array([inner[k : len(inner) - 3 + k].ravel() for k in range(4)])
    stencil = stencil[:, grid.needed[stencil[1]]]
    chance = np.exp(grid.squared_depth[stencil[1]] / -2)
    for obstacle, side in conditions.sided:
        # Against the obstacle's own interpolant too, so that only its roughness counts.
        on_nodes = np.array([y, obstacle(t, grid.points(t))])[:, stencil]
        # The other unknowns in a tied obstacle are only stood in for, so y says nothing of it.
        on_nodes = on_nodes[int((obstacle, side) in conditions.tied) :]
        for fraction, weights in zip(_FRACTIONS, lagrange_weights(_FRACTIONS, 2), strict=True):
            xi = [
                each[stencil[1]] + (k == axis) * fraction * grid.spacings[k] for k, each in enumerate(grid.xi)
            ]
            excess = (side * (obstacle(t, grid.chart.points(t, xi)) - weights @ on_nodes)).min(axis=0)
            found = max(found, float(np.nan_to_num(excess * chance).max(initial=0)))
    return _BETWEEN * found
