"""The implicit equation of a step, y = known + h_b0·f(y), which holds at each node on its own."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.numerics.linear import solved
from bsdelab.problems.systems.driver import rates_of

# A bracket starts this wide, relative to the known part, and doubles until the residual changes sign.
_FIRST_BRACKET = 1e-3
# So many doublings reach 1e21 times the known part. A root further out is no continuation of the solution.
_MOST_DOUBLINGS = 80
# A pole changes sign too. It is told from a root or a jump by a residual of this many times the explicit
# step.
_POLE = 10


class Iterate(NamedTuple):
    y: Array
    # The linearised driver there, with which y solves the equation exactly.
    f: Array
    change: Array
    # ∂f/∂y; of a system whose drivers read each other, its `rates_of`.
    slope: Any


def newton_iterates(
    linearised: Callable[[Array], tuple[Any, ...]],
    known: Array,
    y: Array,
    h_b0: float | Array,
    least_pivot: float | None = None,
) -> Iterator[Iterate]:
    """Newton's method from y on, until the caller has enough. `linearised` gives f and ∂f/∂y."""
    while True:
        f, slope = linearised(y)
        if y.ndim == 2 and np.ndim(slope) == 3:
            change = _coupled_change(known - y + h_b0 * f, slope * h_b0)
            y = y + change
            yield Iterate(y, f + np.einsum("ijn,jn->in", slope, change), change, rates_of(slope))
            continue
        pivot = 1 - h_b0 * slope
        change = (known - y + h_b0 * f) / (pivot if least_pivot is None else np.maximum(pivot, least_pivot))
        y = y + change
        yield Iterate(y, f + slope * change, change, slope)


def _coupled_change(residual: Array, rates: Array) -> Array:
    matrix = np.eye(len(residual))[..., None] - rates
    if matrix.shape[2] == 1 and np.isfinite(matrix).all() and np.linalg.det(matrix[..., 0]):
        return np.asarray(np.linalg.inv(matrix[..., 0]) @ residual)
    return solved(matrix, residual)


def bracketed(f: Callable[[Array, Array], Array], known: Array, h_b0: Array, nodes: Array) -> Array:
    """The roots on these nodes, where Newton's method has failed; NaN if none. f takes y and its nodes."""
    from scipy.optimize import elementwise

    def residual(y: Array, index: Array) -> Array:
        index = np.broadcast_to(index, y.shape).astype(int)
        return np.asarray(y - known[index] - h_b0[index] * f(y, index))

    start = known[nodes]
    explicit_step = np.abs(residual(start, nodes))
    width = _FIRST_BRACKET * np.where(start == 0, explicit_step + 1e-300, np.abs(start))
    found = elementwise.bracket_root(residual, start, start + width, args=(nodes,), maxiter=_MOST_DOUBLINGS)
    root = elementwise.find_root(residual, found.bracket, args=(nodes,))
    # A jump is as near as the equation comes to a solution.
    is_root = root.success & (np.abs(root.f_x) <= _POLE * explicit_step)
    return np.where(explicit_step == 0, start, np.where(is_root, root.x, np.nan))
