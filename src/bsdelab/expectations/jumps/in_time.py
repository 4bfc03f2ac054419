"""The matrices of a size that depends on t, interpolated between a few times. Building one is dear.

The panels in t shrink as the nodes grow in number, so a finer run shows the error of this too.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import cache, lru_cache

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.numerics import lagrange
from bsdelab.problems import breaks
from bsdelab.problems.jumps.source import JumpSource

# The times within a panel, as shares of it.
_SHARES = lagrange.gauss_rule(10)[0]
# A panel is at most this share of T long, over the root of the number of nodes.
_LENGTH = 2.0
# The size itself is tried at these shares, to see whether a polynomial follows it.
_TRIED = np.linspace(0.001, 0.999, 200)
# For a typical mark at x0, it must do so to this share of the size.
_RTOL = 1e-10
# For the other marks and states this share will do, since the furthest marks may vary faster and weigh less.
_RTOL_ELSEWHERE = 1e-8
# Marks with under this share of the greatest weight are not tried. The size may overflow there.
_UNLIKELY = 1e-14


def interpolated(
    build: Callable[[float], Sequence[Array]], source: JumpSource, nodes: int, states: Points
) -> Callable[[float], Sequence[Array]]:
    """Where the size is not smooth in t, at x0 or at any of these states, each time is built as it is."""
    length, (axis,) = _LENGTH * source.T / math.sqrt(nodes), source.axes
    # A panel ends where the size changes branch, since a brief change could fall between the times tried.
    equal = [k * length for k in range(1, math.ceil(source.T / length - 1e-9))]
    starts = [0.0, *breaks.merged(equal, breaks.of_formulas(source.fields[1:], source.T), source.T)]
    lengths = np.diff([*starts, source.T])
    rule = source.marks.rule()
    marks = rule.marks[rule.weights > _UNLIKELY * rule.weights.max()]

    def times(panel: int, shares: Array) -> list[float]:
        return list((starts[panel] + lengths[panel] * shares).tolist())

    def is_followed(panel: int, sizes: Callable[[float], Array], rtol: float) -> bool:
        known, tried = (
            np.nan_to_num([sizes(t).ravel() for t in times(panel, shares)]) for shares in (_SHARES, _TRIED)
        )
        greatest = np.abs(tried).max(axis=0)
        # The smallest sizes may be mostly round-off, so each is measured against their mean too.
        allowed = rtol * np.maximum(greatest, greatest.mean())
        return bool((np.abs(lagrange.basis(_SHARES, _TRIED) @ known - tried) <= allowed).all())

    @cache
    def is_smooth(panel: int) -> bool:
        if not is_followed(panel, lambda t: source.fields[1](t, source.x0), _RTOL):
            return False
        return is_followed(panel, lambda t: source.sizes(axis, t, states, marks), _RTOL_ELSEWHERE)

    # A step may span two.
    @lru_cache(2)
    def built(panel: int) -> list[Array]:
        return [np.array(each) for each in zip(*map(build, times(panel, _SHARES)), strict=True)]

    def at(t: float) -> Sequence[Array]:
        panel = max(bisect_right(starts, t) - 1, 0)
        if not is_smooth(panel):
            return build(t)
        (weights,) = lagrange.basis(np.array(times(panel, _SHARES)), np.array([t]))
        return [np.tensordot(weights, each, 1) for each in built(panel)]

    return at
