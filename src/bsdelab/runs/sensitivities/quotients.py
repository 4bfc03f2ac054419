"""A derivative from values at a few equal steps, and what the steps' length may have cost it."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.polynomial import polynomial

from bsdelab.arrays import Array
from bsdelab.errors import InputError

_Found = TypeVar("_Found")
# The error is taken to be so many times what the last points change. That covers a kink among them.
_MARGIN = 4.0
# A step that leaves the problem's limits is divided by this, before the steps are taken to one side alone.
_SHORTENING = 10.0


class Slope(NamedTuple):
    """dY0 and its error, each with an entry for each unknown."""

    value: Array
    error: Array


class Stencil(NamedTuple):
    h: float
    # Multiples of h: 0, and then the others, the nearest first.
    offsets: Sequence[int]

    def weights(self, count: int) -> Array:
        """Of the slope at 0 of the polynomial through the first so many points."""
        used = np.linalg.inv(polynomial.polyvander(self.offsets[:count], count - 1))[1]
        return np.append(used, np.zeros(len(self.offsets) - count)) / self.h

    def slope(self, values: Mapping[int, Array], errors: Mapping[int, Array] | None = None) -> Slope:
        """By offset. The error is that of the stencil, and what any `errors` of the values could do."""
        count, stacked = len(self.offsets), np.array([values[k] for k in self.offsets])
        # The last point may change nothing by chance, so the one before counts too, if a parabola is left.
        slopes = [self.weights(k) @ (stacked - stacked[0]) for k in range(min(count - 1, 3), count + 1)]
        best, error = slopes[-1], _MARGIN * np.abs(np.diff(slopes, axis=0)).max(axis=0)
        if errors is not None:
            error = error + np.abs(self.weights(count)) @ np.array([errors[k] for k in self.offsets])
        return Slope(best, error)


def around(at: Callable[[float], _Found], h: float, count: int) -> tuple[Stencil, dict[int, _Found]]:
    """What `at` gives at so many further points, by offset. It raises InputError where there is no problem.

    They lie to both sides of 0, unless a limit is in the way, as it is for a correlation of 1.
    """
    both = [sign * k for k in range(1, count + 1) for sign in (1, -1)][:count]
    tries = [(h, both), (h / _SHORTENING, both)]
    tries += [(h, [sign * k for k in range(1, count + 1)]) for sign in (1, -1)]
    faults = []
    for step, offsets in tries:
        try:
            return Stencil(step, [0, *offsets]), {k: at(k * step) for k in offsets}
        except InputError as error:
            faults.append(error)
    raise faults[0]
