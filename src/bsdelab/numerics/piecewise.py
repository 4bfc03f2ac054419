"""Interpolants on a rectangular grid of knots, as piecewise polynomials with exact derivatives.

They are flat beyond the ends, and continuous from the right. The cubic is the not-a-knot spline of de Boor,
*A Practical Guide to Splines*, and in two arguments its tensor product.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bsdelab.arrays import Array


class Piecewise:
    """For each argument, `coefficients` has an axis for the piece and then one for the power.

    Piece k ends on knot k, so there is one more than there are knots. Its polynomial is in the distance from
    the knot on which it begins.
    """

    def __init__(self, knots: Sequence[Array], coefficients: Array) -> None:
        self.knots, self.coefficients = knots, coefficients
        self._origins = [np.append(each[0], each) for each in knots]

    @classmethod
    def through(cls, axes: Sequence[ArrayLike], values: ArrayLike, degree: int) -> "Piecewise":
        """Of degree 0, 1 or 3."""
        knots, coefficients = [np.array(axis, dtype=float) for axis in axes], np.array(values, dtype=float)
        for k, each in enumerate(knots):
            pieces = _pieces(each, np.moveaxis(coefficients, 2 * k, 0), degree)
            coefficients = np.moveaxis(pieces, (0, 1), (2 * k, 2 * k + 1))
        return cls(knots, np.ascontiguousarray(coefficients))

    def degree(self, argument: int) -> int:
        return int(self.coefficients.shape[2 * argument + 1]) - 1

    def derivative(self, argument: int) -> "Piecewise":
        """It holds away from the knots. The degree in that argument must be positive."""
        powers = np.moveaxis(self.coefficients, 2 * argument + 1, -1)
        lowered = powers[..., 1:] * np.arange(1, powers.shape[-1])
        return Piecewise(self.knots, np.moveaxis(lowered, -1, 2 * argument + 1))

    def leading_changes(self, argument: int) -> list["Piecewise"]:
        """By how much the highest power's coefficient changes on each knot, as a function of any other."""
        along = np.moveaxis(self.coefficients, (2 * argument, 2 * argument + 1), (0, 1))
        others = [each for k, each in enumerate(self.knots) if k != argument]
        return [Piecewise(others, change) for change in np.diff(along[:, -1], axis=0)]

    def __call__(self, *arguments: Any) -> Any:
        """They are broadcast against each other. Where one is NaN, so is the value."""
        places = [self._located(k, each) for k, each in enumerate(arguments)]
        if not places:
            return self.coefficients
        if len(places) == 1:
            ((piece, offset),) = places
            return _horner(self.coefficients.T.take(piece, axis=1), offset)
        (row, down), (column, along) = places
        if not np.ndim(row):
            # A time step reads one t at many x, and the surface is then a curve.
            curve = _horner(self.coefficients[row], down)
            return _horner(curve.T.take(column, axis=1), along)
        cells = np.moveaxis(self.coefficients[row, :, column], (-1, -2), (0, 1))
        return _horner(_horner(cells, along), down)

    def _located(self, k: int, argument: Any) -> tuple[Any, Any]:
        knots = self.knots[k]
        piece = knots.searchsorted(argument, side="right")
        return piece, np.minimum(np.maximum(argument, knots[0]), knots[-1]) - self._origins[k][piece]


def _horner(coefficients: Any, offset: Any) -> Any:
    """The powers rise along the first axis."""
    if len(coefficients) == 1:
        return coefficients[0] + 0 * offset
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * offset + coefficient
    return value


def _pieces(knots: Array, values: Array, degree: int) -> Array:
    """Shaped (pieces, powers, ...), from values whose first axis is that of the knots."""
    pieces = np.zeros((len(knots) + 1, degree + 1, *values.shape[1:]))
    pieces[0, 0], pieces[1:, 0] = values[0], values
    if degree == 1:
        pieces[1:-1, 1] = (np.diff(values, axis=0).T / np.diff(knots)).T
    elif degree == 3 and len(knots) > 1:
        from scipy.interpolate import CubicSpline

        pieces[1:-1] = CubicSpline(knots, values, bc_type="not-a-knot").c[::-1].swapaxes(0, 1)
    return pieces
