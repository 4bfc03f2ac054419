"""Newton's change with jumps, whose matrix is dense: by GMRES, with the banded part as the preconditioner."""

from collections.abc import Callable
from typing import cast

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from bsdelab.arrays import Array
from bsdelab.expectations.differences.space import Differences
from bsdelab.expectations.jumps.operator import JumpOperator

# The change is found to this share of itself. The next iteration of Newton's method takes the rest.
_RTOL = 1e-3
# GMRES takes at most so many iterations. A step that needs more is too long.
_MOST_ITERATIONS = 60
# The counted work of one of them for Python, in about seconds.
_WORK = 1.5e-4


def with_far_jumps(
    chain: Differences,
    t: float,
    weights: Array,
    banded: Callable[[Array, Array], tuple[Array, int]],
    rows: Array,
    right: Array,
) -> tuple[Array, int]:
    """`banded` solves with these `rows`, which have the jumps to a node's neighbours, but not the others.

    Those enter each node's equation with its weight.
    """
    operators = [cast(JumpOperator, part.jumps) for part in chain.own_parts]
    change, info = banded(rows.copy(), right)
    near = np.hstack([each.neighbours(t) for each in operators])
    rates = -near.sum(axis=0)
    if info or not np.isfinite(change).all() or (weights * rates).max() < _RTOL:
        return change, info
    # An obstacle that is tied to another unknown adds a term of its own.
    offset = banded(rows.copy(), 0 * right)[0]

    def preconditioned(v: Array) -> Array:
        chain.spend(_WORK * len(operators))
        parts = zip(operators, v.reshape(len(operators), -1), strict=True)
        far = np.concatenate([each.applied(t, own) for each, own in parts]) - near[1] * v
        far[1:] -= near[0, 1:] * v[:-1]
        far[:-1] -= near[2, :-1] * v[1:]
        return np.asarray(v - banded(rows.copy(), weights * far)[0] + offset)

    operator = LinearOperator((len(right), len(right)), preconditioned, dtype=float)
    change, info = gmres(operator, change, rtol=_RTOL, restart=_MOST_ITERATIONS, maxiter=2)
    return change, info
