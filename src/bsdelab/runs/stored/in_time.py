"""Polynomials in t through the stored levels, which keep clear of the times where u is not smooth."""

from functools import cache

import numpy as np

from bsdelab.arrays import Array

# More would only follow the noise that steps of changing length and order leave in the levels.
_MOST_LEVELS = 6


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
                weights[k][rows[:, None], used] = self._lagrange(used, t[rows])
        return weights

    def _chosen(self, interval: int) -> list[int]:
        """As in ENO schemes, it grows to the side whose next level changes the polynomial less."""
        levels = [interval, interval + 1]
        middle = self.times[levels].mean(keepdims=True)
        value = self.y[levels].mean(axis=0)
        size = np.abs(value) + np.abs(value).mean() + 1e-300
        while len(levels) < min(_MOST_LEVELS, len(self.times)):
            sides = [[*levels, k] for k in (min(levels) - 1, max(levels) + 1) if 0 <= k < len(self.times)]
            values = [self._lagrange(side, middle)[0] @ self.y[side] for side in sides]
            changes = np.nan_to_num([np.mean(np.abs(each - value) / size) for each in values], nan=np.inf)
            levels, value = sides[changes.argmin()], values[changes.argmin()]
        return levels

    def _lagrange(self, levels: list[int], t: Array) -> Array:
        nodes, is_own = self.times[levels], np.eye(len(levels), dtype=bool)
        factors = (t[:, None, None] - nodes) / (nodes[:, None] - nodes + is_own)
        return np.asarray(np.where(is_own, 1, factors).prod(axis=2))
