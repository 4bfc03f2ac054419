"""Continuous piecewise polynomials on Gauss–Lobatto nodes, with Galerkin's derivatives.

The nodes' own quadrature makes the mass matrix diagonal. A banded matrix is held row by row: entry [k, n]
multiplies node n + k - DEGREE.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import legendre

from bsdelab.arrays import Array
from bsdelab.numerics import lagrange, quadrature

# Of the polynomial on each element. A higher one would widen the bands more than it saves nodes.
DEGREE = 8

_LAST = legendre.Legendre.basis(DEGREE)
_LOBATTO = np.concatenate([[-1], _LAST.deriv().roots(), [1]])
# On an element from 0 to 1: the nodes, their weights, and the matrix that differentiates.
NODES = (_LOBATTO + 1) / 2
_WEIGHTS = 1 / (DEGREE * (DEGREE + 1) * _LAST(_LOBATTO) ** 2)
_SLOPES = lagrange.differentiation_matrix(NODES)
# The Chebyshev coefficients of the nodes' polynomials.
_SERIES = quadrature.series(lambda fractions: lagrange.basis(NODES, fractions))


def times(bands: Array, rows: Array) -> Array:
    """A banded matrix, or several along leading axes, on each row. Shaped (rows, ..., nodes)."""
    padded = np.zeros((len(rows), rows.shape[1] + 2 * DEGREE))
    padded[:, DEGREE:-DEGREE] = rows
    return np.asarray(
        np.einsum("...kn,rkn->r...n", bands, sliding_window_view(padded, rows.shape[1], axis=1))
    )


def dense(bands: Array) -> Array:
    """The whole matrix, or several along leading axes."""
    return np.moveaxis(times(bands, np.eye(bands.shape[-1])), 0, -1)


def transposed(bands: Array) -> Array:
    """Entries beyond the ends are 0, so that what wraps round is too."""
    return np.stack([np.roll(bands[..., DEGREE - k, :], -k, -1) for k in range(-DEGREE, DEGREE + 1)], axis=-2)


class Basis:
    def __init__(self, edges: Array) -> None:
        self.edges, self.lengths = edges, np.diff(edges)
        self.index = DEGREE * np.arange(len(self.lengths))[:, None] + np.arange(DEGREE + 1)
        self.x = np.append((edges[:-1, None] + self.lengths[:, None] * NODES[:-1]).ravel(), edges[-1])
        self.shares = self.lengths[:, None] * _WEIGHTS
        self.mass = self.summed(self.shares)
        weighted = _WEIGHTS[:, None] * _SLOPES
        self.first = self._assembled(weighted, np.ones_like(self.lengths))
        # With no flux through the ends.
        self.second = self._assembled(-_SLOPES.T @ weighted, 1 / self.lengths)

    def summed(self, by_element: Array) -> Array:
        return np.bincount(self.index.ravel(), by_element.ravel(), len(self.x))

    def _assembled(self, block: Array, factors: Array) -> Array:
        bands, local = np.zeros((2 * DEGREE + 1, len(self.x))), np.arange(DEGREE + 1)
        np.add.at(
            bands, (local - local[:, None] + DEGREE, self.index[:, :, None]), factors[:, None, None] * block
        )
        return bands / self.mass

    def weights_at(self, x: Array) -> tuple[Array, Array]:
        """Nodes and their weights, along a last axis. Beyond an end they give the value there."""
        element = (np.searchsorted(self.edges, x, "right") - 1).clip(0, len(self.lengths) - 1)
        fractions = ((x - self.edges[element]) / self.lengths[element]).clip(0, 1)
        return self.index[element], lagrange.basis(NODES, fractions)

    def interpolated(self, rows: Array, x: Array) -> Array:
        nodes, weights = self.weights_at(x)
        return np.asarray((rows[..., nodes] * weights).sum(axis=-1))

    def projected(
        self, sample: Callable[[Array], quadrature.Sampled], importance: Array, tolerance: float
    ) -> Array:
        """The function's means against the nodes' polynomials. They have its moments, whatever its kinks."""
        # Not on the ends, where the function may be singular.
        size = float(importance[1:-1] @ np.abs(sample(self.x[1:-1]).values))
        moments = quadrature.cell_moments(
            lambda _, positions: sample(np.interp(positions.ravel(), np.arange(len(self.edges)), self.edges)),
            (1, len(self.lengths)),
            size,
            tolerance,
        )
        return self.summed(self.lengths[:, None] * (moments[0, :, 0] @ _SERIES)) / self.mass
