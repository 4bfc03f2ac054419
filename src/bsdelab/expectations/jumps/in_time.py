"""The matrices of a size that depends on t, interpolated between a few times. Building one is dear.

The panels in t shrink as the nodes grow in number, so a finer run shows the error of this too.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache

import numpy as np

from bsdelab.arrays import Array
from bsdelab.numerics import lagrange
from bsdelab.problems.jumps.source import JumpSource

# The times within a panel, as shares of it.
_SHARES = lagrange.gauss_rule(10)[0]
# A panel is this share of T long, over the root of the number of nodes.
_LENGTH = 2.0
# The size itself is tried at these shares, to see whether a polynomial follows it.
_TRIED = np.linspace(0.001, 0.999, 200)
# It must do so to this share of the size.
_RTOL = 1e-10


def interpolated(
    build: Callable[[float], Sequence[Array]], source: JumpSource, nodes: int
) -> Callable[[float], Sequence[Array]]:
    """Where the size is not smooth in t, each time is built as it is."""
    length = _LENGTH * source.T / math.sqrt(nodes)

    def times(panel: int, shares: Array) -> list[float]:
        return list((panel * length + min(length, source.T - panel * length) * shares).tolist())

    @cache
    def is_smooth(panel: int) -> bool:
        known, tried = (
            np.array([source.fields[1](t, source.x0) for t in times(panel, shares)])
            for shares in (_SHARES, _TRIED)
        )
        return bool(
            np.abs(lagrange.basis(_SHARES, _TRIED) @ known - tried).max() <= _RTOL * np.abs(tried).max()
        )

    # A step may span two.
    @lru_cache(2)
    def built(panel: int) -> list[Array]:
        return [np.array(each) for each in zip(*map(build, times(panel, _SHARES)), strict=True)]

    def at(t: float) -> Sequence[Array]:
        if not is_smooth(panel := int(min(max(t, 0), source.T * (1 - 1e-9)) / length)):
            return build(t)
        (weights,) = lagrange.basis(np.array(times(panel, _SHARES)), np.array([t]))
        return [np.tensordot(weights, each, 1) for each in built(panel)]

    return at
