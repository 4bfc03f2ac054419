"""Tridiagonal systems along all the lines of a plane at once.

Where the rates between neighbours have one sign, a diagonal scaling makes a line's system symmetric, and
LAPACK solves that three times as fast. A little viscosity brings most lines to that form. Alternating
directions keep their order with it, since their matrices need only be near the Jacobian.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgttrf, dgttrs, dpttrf, dpttrs

from bsdelab.arrays import Array

# Takes and gives arrays that are shaped (lines, nodes). With a zero pivot, the values are not finite.
Solver = Callable[[Array], Array]

# Along a line, the scaling changes by at most this factor, which keeps it clear of overflow.
_MOST_SCALING = 1e150
# No rate is less than this share of the opposite one, which changes nothing but keeps the scaling finite.
_LEAST_RATE = 1e-20
# Viscosity makes the steps unstable if it passes the line's own diffusion by more than this share of a step.
_MOST_VISCOSITY = 0.05


def line_solver(down: Array, up: Array, diagonal: Array) -> Solver:
    """For diagonal - M. The rows of M sum to 0, and `down` and `up` are its entries beside the diagonal."""
    # Across each cell: from its lower node to its upper one, and back.
    forth, back = up[:, :-1], down[:, 1:]
    viscosity = np.maximum(-np.minimum(forth, back), 0)
    is_drifting = (viscosity > _MOST_VISCOSITY + forth + back).any(axis=1)
    floor = _LEAST_RATE * (np.abs(forth) + np.abs(back)) + 1e-100
    forth, back = np.maximum(forth + viscosity, floor), np.maximum(back + viscosity, floor)
    scaling = np.ones(up.shape)
    np.cumprod(np.sqrt(forth / back), axis=1, out=scaling[:, 1:])
    is_drifting |= ~((scaling.max(axis=1) < _MOST_SCALING) & (scaling.min(axis=1) > 1 / _MOST_SCALING))
    if is_drifting.all():
        return _general(down, up, diagonal)
    if not is_drifting.any():
        return _symmetric(forth, back, diagonal, scaling)
    drifting, others = np.flatnonzero(is_drifting), np.flatnonzero(~is_drifting)
    general = _general(down[drifting], up[drifting], diagonal[drifting])
    symmetric = _symmetric(forth[others], back[others], diagonal[others], scaling[others])

    def solve(right: Array) -> Array:
        found = np.empty(right.shape)
        found[drifting], found[others] = general(right[drifting]), symmetric(right[others])
        return found

    return solve


def _general(down: Array, up: Array, diagonal: Array) -> Solver:
    *factors, _ = dgttrf(-down.ravel()[1:], (diagonal + down + up).ravel(), -up.ravel()[:-1], 1, 1, 1)
    return lambda right: dgttrs(*factors, right.ravel())[0].reshape(right.shape)


def _symmetric(forth: Array, back: Array, diagonal: Array, scaling: Array) -> Solver:
    beside, own = np.zeros(diagonal.shape), diagonal.copy()
    beside[:, :-1] = -np.sqrt(forth * back)
    own[:, :-1] += forth
    own[:, 1:] += back
    *factors, info = dpttrf(own.ravel(), beside.ravel()[:-1], 1, 1)
    unscaling = (np.nan if info else 1) / scaling

    def solve(right: Array) -> Array:
        scaled = np.multiply(right, scaling, order="C").ravel()
        found: Array = dpttrs(*factors, scaled, 1)[0].reshape(right.shape)
        found *= unscaling
        return found

    return solve
