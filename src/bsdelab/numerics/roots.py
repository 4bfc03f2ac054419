"""Where functions of one variable change sign. Each tool works on many brackets at once."""

from collections.abc import Callable

import numpy as np

from bsdelab.arrays import Array, Mask

# A bracket is cut into this many parts at a time: numpy evaluates them about as fast as one midpoint.
_PARTS = 64
# 64^9 is 2^54, so this many cuts leave only round-off of any bracket.
_CUTS = 9


def bisected(is_beyond: Callable[[Array], Mask], near: Array, far: Array) -> tuple[Array, Array]:
    """Narrow each bracket onto the first place where `is_beyond` turns true, on the way from `near` to `far`.

    It is false at `near` and true at `far`, and is asked about points shaped (brackets, parts).
    """
    brackets = np.arange(len(near))
    for _ in range(_CUTS if len(near) else 0):
        points = np.linspace(near, far, _PARTS + 1, axis=1)
        first = np.column_stack([is_beyond(points[:, 1:-1]), np.ones(len(near), dtype=bool)]).argmax(axis=1)
        near, far = points[brackets, first], points[brackets, first + 1]
    return near, far


def sign_changes(function: Callable[[Array], Array], scan: Array) -> Array:
    """The first number past each change of sign that the points of `scan` show. 0 counts as negative."""
    is_positive = function(scan) > 0
    before = np.flatnonzero(is_positive[1:] != is_positive[:-1])

    def has_changed(x: Array) -> Mask:
        return np.asarray((function(x) > 0) != is_positive[before, None])

    _, past = bisected(has_changed, scan[before], scan[before + 1])
    return past


def secant_roots(function: Callable[[Array], Array], ends: Array, values: Array, steps: int) -> Array:
    """Roots of a smooth function, which has these `values` at the `ends` of brackets shaped (2, ...)."""
    (before, root), (at_before, at_root) = ends, values
    low, high = ends.min(axis=0), ends.max(axis=0)
    for _ in range(steps):
        # Two equal values mean that the iteration has arrived.
        move = np.nan_to_num(at_root * (root - before) / (at_root - at_before), posinf=0, neginf=0)
        before, root = root, (root - move).clip(low, high)
        at_before, at_root = at_root, function(root)
    return np.asarray(root)
