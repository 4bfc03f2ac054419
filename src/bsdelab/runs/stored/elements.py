"""A solution on spectral elements, read through each element's own polynomial."""

import math

import numpy as np
from numpy.polynomial import chebyshev

from bsdelab.arrays import Array
from bsdelab.runs.outcome import Solution
from bsdelab.runs.stored.box import MARGIN_IN_TIME
from bsdelab.runs.stored.in_time import TimeStencils
from bsdelab.runs.stored.solution import Sample, Values

_POINTS_AT_ONCE = 20_000
# The last term of a series may vanish by symmetry, so the one before counts for this share.
_TERM_BEFORE = 1 / 8


class Piecewise:
    def __init__(
        self, times: Array, solution: Solution, T: float, degree: int, ends: tuple[float, float]
    ) -> None:
        x = solution.x[0, 0]
        self.times, self.T, self.degree, self.edges = times, T, degree, x[::degree]
        self.walls = np.where(
            np.c_[x[[0, -1]]] == np.c_[list(ends)], np.c_[list(ends)], [[-math.inf], [math.inf]]
        )
        self.in_time = TimeStencils(times, solution.y)
        index = degree * np.arange(len(self.edges) - 1)[:, None] + np.arange(degree + 1)
        longest = x[index[np.diff(self.edges).argmax()]]
        to_series = np.linalg.inv(
            chebyshev.chebvander(2 * (longest - longest[0]) / np.ptp(longest) - 1, degree)
        )
        # Shaped (levels, elements, 2, terms), for y and z.
        self.series = np.stack([solution.y[:, index], solution.z[0][:, index]], axis=2) @ to_series.T
        size = np.abs(solution.y).mean(axis=1)
        spread = np.abs(solution.y - np.median(solution.y, axis=1, keepdims=True)).mean(axis=1) + 1e-6 * size
        width, of_z = np.abs(x - np.median(x)).mean(), np.median(np.abs(solution.z[0]), axis=1)
        self.sizes = np.array([size, of_z + spread / math.sqrt(T), spread / width, spread / width**2])

    def extent(self, t: float) -> Array:
        return np.asarray(np.c_[self.edges[[0, -1]]])

    def at(self, t: Array, x: Array) -> Sample:
        found = np.full((3, 4, len(t)), math.nan)
        is_covered = (self.edges[0] <= x[0]) & (x[0] <= self.edges[-1])
        covered = np.flatnonzero(is_covered)
        for first in range(0, len(covered), _POINTS_AT_ONCE):
            points = covered[first : first + _POINTS_AT_ONCE]
            found[..., points] = self._read(t[points], x[0, points])
        values, errors, sizes = (Values(y, z[None], u_x[None], u_xx[None, None]) for y, z, u_x, u_xx in found)
        return Sample(values, errors, sizes, is_covered)

    def _read(self, t: Array, x: Array) -> Array:
        """Values, errors and sizes, of y, z, u_x and u_xx."""
        distinct, which = np.unique(t, return_inverse=True)
        weights = self.in_time.weights(distinct)
        element = (np.searchsorted(self.edges, x, "right") - 1).clip(0, len(self.edges) - 2)
        half = np.diff(self.edges)[element] / 2
        s = (x - self.edges[element]) / half - 1
        series, rougher = np.tensordot(weights, self.series, 1)[:, which, element].swapaxes(1, 3)

        def jet(series: Array) -> Array:
            slopes = (chebyshev.chebder(series[:, 0], order) / half**order for order in (1, 2))
            return np.array(
                [chebyshev.chebval(s, each, False) for each in (series[:, 0], series[:, 1], *slopes)]
            )

        of_y, of_z = np.maximum(np.abs(series[-1]), _TERM_BEFORE * np.abs(series[-2]))
        # The greatest slope of the last polynomial, nearby.
        wave = self.degree / np.sqrt(1 - s * s + self.degree**-2.0) / half
        values = jet(series)
        errors = np.array([of_y, of_z, of_y * wave, of_y * wave**2]) + MARGIN_IN_TIME * np.abs(
            values - jet(rougher)
        )
        return np.array([values, errors, [np.interp(t, self.times, size) for size in self.sizes]])
