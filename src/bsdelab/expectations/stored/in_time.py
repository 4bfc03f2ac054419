"""Polynomials in t through the stored levels, which keep clear of the times where u is not smooth.

The levels are chosen as in the essentially non-oscillatory schemes of Harten, Engquist, Osher and
Chakravarthy: from the two around t, the stencil grows to the side that changes the polynomial less.
"""

from functools import cache

import numpy as np

from bsdelab.arrays import Array
from bsdelab.numerics import lagrange

# More levels than this would only follow the noise that steps of changing length and order leave in them.
_MOST_LEVELS = 6
# The error in time is taken as this many times what the last level changes. Next to a time where u is not
# smooth, one level more removes only about a sixth of the error.
MARGIN_IN_TIME = 6


class TimeStencils:
    def __init__(self, times: Array, y: Array) -> None:
        self.times, self.y = times, y
        self._levels = cache(self._chosen)

    def weights(self, t: Array) -> Array:
        """Shaped (2, len(t), levels): of the best polynomial, and of the one with a level fewer."""
        weights = np.zeros((2, len(t), len(self.times)))
        below = np.searchsorted(self.times, t, side="right") - 1
        is_level = self.times[below] == t
        weights[:, is_level, below[is_level]] = 1
        for interval in np.unique(below[~is_level]).tolist():
            rows, levels = np.flatnonzero((below == interval) & ~is_level), self._levels(interval)
            for k, used in enumerate((levels, levels[:-1])):
                weights[k][rows[:, None], used] = lagrange.basis(self.times[used], t[rows])
        return weights

    def _chosen(self, interval: int) -> list[int]:
        """The levels for the times in one interval, in the order in which they were added."""
        levels = [interval, interval + 1]
        middle = self.times[levels].mean(keepdims=True)
        value = self.y[levels].mean(axis=0)
        size = np.abs(value) + np.abs(value).mean() + 1e-300
        while len(levels) < min(_MOST_LEVELS, len(self.times)):
            sides = [[*levels, k] for k in (min(levels) - 1, max(levels) + 1) if 0 <= k < len(self.times)]
            values = (lagrange.basis(self.times[sides], middle) @ self.y[sides])[:, 0]
            best = np.nan_to_num((np.abs(values - value) / size).mean(axis=1), nan=np.inf).argmin()
            levels, value = sides[best], values[best]
        return levels
