"""Shorter steps where Y0 varies over far less than a number's own size, as with a strike near expiry.

A stencil that spans all that X can reach sees a plateau to either side, and its points may agree on a wrong
slope. So this is found from the terminal data, and not from the values of Y0.
"""

from collections.abc import Callable

import numpy as np

from bsdelab.arrays import Array
from bsdelab.errors import InputError
from bsdelab.expectations.method import Method
from bsdelab.runs.sensitivities.sampled import STEP_ON_PATHS
from bsdelab.runs.sensitivities.shared import NotShared
from bsdelab.runs.sensitivities.variations import Variation

# The data are read at so many states.
_STATES = 200
# Those lie within so many standard deviations, where X mostly is.
_RADIUS = 2.0
# A step may change the data by this share of their size. A digital's slope then loses about one per cent.
_MOST_CHANGE = 0.2
# Each try multiplies the steps by this.
_FACTOR = 0.25
# Data that still change too much after so many tries jump with the number, and shorter steps would not help.
_TRIES = 12


def shortened(variation: Variation, own: Method, moved: Callable[[float], Method]) -> Variation:
    """`moved` gives the method with the number changed by so much."""
    data = _terminal_data(own)
    sizes = np.abs(data).mean(axis=1)
    for count in range(_TRIES):
        tried = variation._replace(shortening=_FACTOR**count)
        try:
            other = _terminal_data(moved(min(STEP_ON_PATHS * tried.scale, tried.furthest)))
        except (InputError, NotShared):
            break
        is_gentle = np.abs(other - data).mean(axis=1) <= _MOST_CHANGE * sizes
        if is_gentle[sizes > 0].all():
            return tried
    return variation


def _terminal_data(method: Method) -> Array:
    """Shaped (unknowns, states). The states are seeded, so those of a moved method move with its X."""
    T = method.equation.T
    x = method.samples(T, _STATES, _RADIUS)
    return np.nan_to_num([own.terminal(T, x) for own in method.equation.unknowns], posinf=0, neginf=0)
