"""The steps from T that give a multi-step scheme its starting values.

They are Adams–Moulton steps that grow in length and in order. Fast growth saves steps, but extrapolating
far from a cluster of nodes magnifies their errors. So each step is the longest that a model of the errors
allows, in which T = 1 and every derivative of f is 1. The model knows nothing of the problem.
"""

import math
from functools import lru_cache

import numpy as np

from bsdelab import limits
from bsdelab.arrays import Array
from bsdelab.numerics import lagrange
from bsdelab.schemes.families import member
from bsdelab.schemes.scheme import AdamsScheme
from bsdelab.stepping.multistep.time_grids import AdamsTimeGrid

# The lengths that are tried, as shares of the way to the next target: closely spaced, down to 1e-8 of it.
_SHORTENINGS = 1.15 ** -np.arange(130.0)
# No step is asked for a smaller error than this.
_ROUND_OFF = 1e-16
# Each step may leave this share of h^order in Y. The steps are many, and their errors add up.
_SHARE_IN_Y = 0.05
# The step onto a target may leave this share in Z, whose errors do not add up.
_SHARE_IN_Z = 0.3


@lru_cache(maxsize=128)
def ramp_to(
    targets: tuple[float, ...], T: float, order: int, h: float, longest: float
) -> tuple[AdamsTimeGrid, list[int]]:
    """A time grid through the `targets`, given as T - t, and their indices in it.

    Its errors are small beside those of a scheme of this order with steps of h.
    """
    most_lags = min(order - 1, limits.R)
    nodes, z_errors, lags, reached = [0.0], [0.0], [], []
    for target in targets:
        while nodes[-1] < target:
            left = (target - nodes[-1]) / T
            # Equal pieces, so that no sliver is left before the target.
            lengths = left / np.unique(np.ceil(left / np.minimum(left * _SHORTENINGS, longest / T) - 1e-9))
            distances = (nodes[-1] - np.array(nodes[::-1][:most_lags])) / T
            errors = np.array(z_errors[::-1][:most_lags])
            length, count, z_error = _longest_step(
                lengths, distances, errors, left, h / T, min(h, longest) / T, order
            )
            nodes.append(target if length == left else nodes[-1] + length * T)
            z_errors.append(z_error)
            lags.append(count)
        reached.append(len(nodes) - 1)
    scheme = member("AMB", max(lags))
    assert isinstance(scheme, AdamsScheme)
    time_grid = AdamsTimeGrid(scheme, T, np.array(nodes[::-1]), np.array(lags[::-1]))
    return time_grid, [time_grid.n - index for index in reached]


def _longest_step(
    lengths: Array, distances: Array, z_errors: Array, left: float, h: float, stable: float, order: int
) -> tuple[float, int, float]:
    """(length, lags, error in Z). In the arrays, [k, q - 1] stands for lengths[k] with q lags."""
    count = len(distances)
    nodes = np.column_stack([0 * lengths, 1 + distances / lengths[:, None]])
    explicit = np.column_stack([np.zeros(count, dtype=bool), np.tri(count, dtype=bool)])
    sets = np.concatenate([explicit, explicit | (np.arange(count + 1) == 0)])
    weights = np.abs(lagrange.integrals(nodes[:, None], sets)[..., 1:]) * lengths[:, None, None]
    beta, b = weights[:, :count], weights[:, count:]
    truncation = (
        np.cumprod((distances + lengths[:, None] / 2) / np.arange(1, count + 1), axis=1) * lengths[:, None]
    )
    in_z = truncation + beta @ z_errors
    in_y = in_z * lengths[:, None] + b @ z_errors
    excess = np.maximum.reduce(
        [
            in_y / max(_SHARE_IN_Y * h**order, _ROUND_OFF),
            in_z * (lengths == left)[:, None] / max(_SHARE_IN_Z * h**order, _ROUND_OFF),
            # No weights much larger than those of the equal steps that follow, or it is less stable.
            beta.sum(axis=2) / (stable * 2.0 ** (order - 1)),
            b.sum(axis=2) / (stable * max(2, 2.0 ** (order - 5))),
        ]
    )
    # Equal steps meet a bound exactly, and round-off must not decide such a tie.
    allowed = excess <= max(excess.min(), 1) * (1 + 1e-6)
    k = int(allowed.any(axis=1).argmax())
    q = int(np.where(allowed[k], in_y[k], math.inf).argmin())
    return float(lengths[k]), q + 1, float(in_z[k, q])
