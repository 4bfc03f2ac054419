"""Small linear systems, one at each of many points."""

import numpy as np

from bsdelab.arrays import Array


def solved(matrix: Array, right: Array) -> Array:
    """At each point, along the trailing axes; NaN where the matrix is singular."""
    if len(right) == 1:
        return np.asarray(right / matrix[0])
    if len(right) == 2:
        # Cramer's rule is some twenty times as fast as a call of LAPACK for each point.
        (a, b), (c, d) = matrix
        determinant = np.where(a * d == b * c, np.nan, a * d - b * c)
        return np.asarray(np.array([d * right[0] - b * right[1], a * right[1] - c * right[0]]) / determinant)
    matrix = np.moveaxis(np.broadcast_to(matrix, (len(right), *right.shape)), (0, 1), (-2, -1))
    is_regular = np.abs(np.linalg.det(np.nan_to_num(matrix))) > 0
    found = np.linalg.solve(
        np.where(is_regular[..., None, None], matrix, np.eye(len(right))),
        np.moveaxis(right, 0, -1)[..., None],
    )
    return np.where(is_regular, np.moveaxis(found[..., 0], -1, 0), np.nan)
