"""How every run can misplace a reaction front: it is too thin to move, or round-off sets it off too soon."""

import numpy as np

from bsdelab.arrays import Array
from bsdelab.caching import cached_on_first_argument
from bsdelab.expectations.interface import Space

# A state is at rest if the driver is no more than a change of so many units in its last place would make it.
_ULPS = 100


def pinned(space: Space, t: float, field: Array, axis: int, crossing_rate: Array) -> float:
    """The height of any such front between two neighbours along an axis.

    `field` is y, with an axis for each coordinate. `crossing_rate` is the variance of X in unit time, over
    the square of the distance between those nodes.
    """
    slope = space.equation.driver.derivative("y")
    if space.equation.is_linear or not slope.depends_on("y"):
        return 0.0
    following = np.minimum(np.arange(1, field.shape[axis] + 1), field.shape[axis] - 1)
    y, ahead = field.ravel(), field.take(following, axis).ravel()
    x, z = space.points(t), np.zeros((space.equation.d, space.size))
    between = slope(t, x, (y + ahead) / 2, z)
    # Growth between the two values that neither of them has.
    growth = np.fmin(between, between - (slope(t, x, y, z) + slope(t, x, ahead, z)) / 2)
    is_thin = (2 * growth > crossing_rate) & (crossing_rate > 0)
    return float(np.abs(ahead - y)[is_thin].max(initial=0))


@cached_on_first_argument
def grown_round_off(space: Space) -> float:
    """What becomes of the last digit of g where it rests in an unstable state, as ahead of Fisher's front."""
    equation, T = space.equation, space.equation.T
    if not equation.driver.depends_on("y"):
        return 0.0
    x = [coordinate[space.needed] for coordinate in space.points(T)]
    g = equation.terminal(T, x)
    f, slope = equation.driver.with_slope_at(T, x)(g, np.zeros((equation.d, len(g))))
    last_digit = np.finfo(float).eps * np.abs(g)
    grown = np.where(
        np.abs(f) < _ULPS * last_digit * slope, last_digit * np.exp(np.minimum(slope * T, 100)), 0
    )
    return float(np.nan_to_num(grown).max(initial=0))
