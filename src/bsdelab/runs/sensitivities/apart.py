"""A sensitivity from whole solves, each with an estimate of its own. No error is counted on to cancel."""

from collections.abc import Callable

import numpy as np

from bsdelab.arrays import Array
from bsdelab.runs.sensitivities.quotients import Slope, around
from bsdelab.runs.sensitivities.variations import Variation

# So many further solves make one stencil.
_POINTS = 4
# The step is this share of the number's scale, times the cube root of the relative error of Y0.
_STEP = 1.0
# Another stencil is made if it takes a step that differs by this factor to balance the stencil's own error
# against that from the solves.
_LEAST_CHANGE = 2.0
# The step changes by at most this factor.
_MOST_CHANGE = 10.0
# It is not lengthened once the error is within this share of the slope.
_GOOD = 0.01
# There are at most so many stencils.
_ROUNDS = 3

# Y0 and its estimate, each with an entry for each unknown.
Solved = tuple[Array, Array]


def step_for(variation: Variation, own: Solved) -> float:
    Y0, error = (float(np.abs(each).max()) for each in own)
    relative = max(error / (Y0 + error + 1e-300), float(np.finfo(float).eps))
    return float(min(_STEP * variation.scale * relative ** (1 / 3), _longest(variation)))


def _longest(variation: Variation) -> float:
    return variation.furthest / (_POINTS / 2)


def slope_apart(variation: Variation, own: Solved, solved: Callable[[float], Solved]) -> Slope:
    """`solved` solves the problem with the number changed by so much."""
    h, found = step_for(variation, own), list[Slope]()
    for _ in range(_ROUNDS):
        stencil, others = around(solved, h, _POINTS)
        values, errors = ({k: each[part] for k, each in (others | {0: own}).items()} for part in (0, 1))
        found.append(stencil.slope(values, errors))
        of_stencil = float(stencil.slope(values).error.max())
        imbalance = of_stencil / (float(found[-1].error.max()) - of_stencil + 1e-300)
        balanced = stencil.h / float(np.clip(imbalance ** (1 / 3), 1 / _MOST_CHANGE, _MOST_CHANGE))
        h = min(balanced, _longest(variation))
        is_good = found[-1].error.max() <= _GOOD * np.abs(found[-1].value).max()
        if not (h < stencil.h / _LEAST_CHANGE or (h > stencil.h * _LEAST_CHANGE and not is_good)):
            break
    return best_of(found)


def best_of(slopes: list[Slope]) -> Slope:
    """That of the least error, which is widened to reach any other that it cannot explain."""
    value, error = min(slopes, key=lambda each: np.nan_to_num(each.error.max(), nan=np.inf))
    for other in slopes:
        gap = np.abs(value - other.value)
        error = np.where(gap > error + other.error, gap + other.error, error)
    return Slope(value, error)
