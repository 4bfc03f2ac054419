"""A scheme on a time grid, as the weights of each step.

Times are held as T - t, which keeps the short steps next to T accurate.
"""

import math
from abc import ABC, abstractmethod
from functools import cache, lru_cache

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import Pending, Step
from bsdelab.schemes.scheme import AdamsScheme, Scheme

_STEPS_AT_ONCE = 4096


class TimeGrid(ABC):
    """Y_j sits in row (n - j) mod y_rows of the history, and f_j likewise in the rows after those."""

    is_uniform = False

    def __init__(self, scheme: Scheme, T: float, n: int) -> None:
        self.T, self.n, self.r = T, n, scheme.r
        self.y_rows, self.f_rows = _rows(scheme)
        self.rows = self.y_rows + self.f_rows
        self.is_predicted = scheme.predictor is not None

    @abstractmethod
    def remaining(self, i: Array) -> Array:
        """T - t_i."""

    @abstractmethod
    def step(self, i: int) -> Step: ...

    @property
    @abstractmethod
    def h_max(self) -> float: ...

    @property
    def times(self) -> Array:
        times = self.T - self.remaining(np.arange(self.n + 1))
        times[0] = 0
        return times

    def span(self, earlier: Array, later: Array) -> Array:
        span: Array = self.remaining(earlier) - self.remaining(later)
        return span

    def slots(self, j: int) -> tuple[int, int]:
        y_slot = (self.n - j) % self.y_rows
        return y_slot, self.y_rows + (self.n - j) % self.f_rows if self.f_rows else y_slot

    def pending(self, i: int) -> Pending:
        targets = i - (i - np.arange(self.r)) % self.r
        depths = np.repeat([self.y_rows, self.f_rows], [self.y_rows, self.f_rows])
        slots = np.concatenate([np.arange(self.y_rows), np.arange(self.f_rows)])
        sources = i + 1 + (self.n - i - 1 - slots) % depths
        # By the time of an earlier Z, a row may have made way for a newer one.
        survives = (sources <= targets[:, None] + depths) & (sources <= self.n) & (targets[:, None] >= 0)
        targets, sources = np.maximum(targets, 0), np.minimum(sources, self.n)
        weights = np.array([self.step(int(target)).weights[2] for target in targets])
        return Pending(
            weights * survives, self.span(targets[:, None], sources), self.span(targets, np.array(i))
        )


class UniformTimeGrid(TimeGrid):
    """Its memory does not grow with n."""

    is_uniform = True

    def __init__(self, scheme: Scheme, T: float, n: int) -> None:
        super().__init__(scheme, T, n)
        self.h = T / n
        self._h_b0 = self.h * float(scheme.b[0])
        self._weights = _weights_by_phase(scheme).copy()
        self._weights[..., self.y_rows :] *= self.h

    @property
    def h_max(self) -> float:
        return self.h

    def remaining(self, i: Array) -> Array:
        remaining: Array = (self.n - i) / self.n * self.T
        return remaining

    def span(self, earlier: Array, later: Array) -> Array:
        span: Array = (later - earlier) * self.h
        return span

    def step(self, i: int) -> Step:
        return Step(
            i * self.h,
            self.h,
            *self.slots(i + 1),
            self._weights[(self.n - i) % len(self._weights)],
            self._h_b0,
        )


class AdamsTimeGrid(TimeGrid):
    """Each step integrates the polynomial through its own nodes: those that there are, up to `most_lags`."""

    def __init__(
        self, scheme: AdamsScheme, T: float, remaining: Array, most_lags: Array | None = None
    ) -> None:
        super().__init__(scheme, T, len(remaining) - 1)
        self._remaining, self._h = remaining, remaining[:-1] - remaining[1:]
        lags, each_lag = scheme.lags, np.arange(self.r + 1)
        sets = np.array(
            [[j in used for j in each_lag] for used in (lags.b, lags.predictor or lags.beta, lags.beta)]
        )
        steps = np.arange(self.n)
        most_lags = self.n - steps if most_lags is None else most_lags
        by_lag = np.empty((self.n, 3, self.r + 1))
        for first in range(0, self.n, _STEPS_AT_ONCE):
            some = steps[first : first + _STEPS_AT_ONCE, None]
            nodes = (remaining[some] - remaining[np.minimum(some + each_lag, self.n)]) / self._h[some]
            used = sets & (each_lag <= most_lags[some])[:, None]
            by_lag[some[:, 0]] = adams_weights(nodes, used) * self._h[some, None]
        self._h_b0 = by_lag[:, 0, 0]
        self._weights = np.ones((self.n, 3, self.rows))
        if self.f_rows:
            lag_of_row = 1 + (self.n - steps[:, None] - 1 - np.arange(self.f_rows)) % self.f_rows
            self._weights[..., 1:] = by_lag[steps[:, None], :, lag_of_row].swapaxes(1, 2)

    @property
    def h_max(self) -> float:
        return float(self._h.max())

    def remaining(self, i: Array) -> Array:
        remaining: Array = self._remaining[i]
        return remaining

    def step(self, i: int) -> Step:
        t = max(self.T - self._remaining.item(i), 0.0)
        return Step(t, self._h.item(i), *self.slots(i + 1), self._weights[i], self._h_b0.item(i))


def adams_weights(nodes: Array, used: Array) -> Array:
    """The integrals over [0, 1] of the Lagrange polynomials, shaped (steps, sets, lags).

    `nodes` is shaped (steps, lags), and `used`, (steps, sets, lags), picks those of each polynomial.
    """
    gaps = nodes[:, :, None] - nodes[:, None]
    gaps[gaps == 0] = 1
    points, weights = _gauss((nodes.shape[1] + 1) // 2)
    offsets = points[:, None] - nodes[:, None]
    denominators = np.where(used[:, :, None], gaps[:, None], 1).prod(axis=3)
    products = np.where(used[:, :, None], offsets[:, None], 1).prod(axis=3)
    integrals: Array = (products * weights) @ (1 / offsets) / denominators * used
    return integrals


def time_grid_on(scheme: Scheme, T: float, remaining: Array) -> TimeGrid:
    assert isinstance(scheme, AdamsScheme)
    return AdamsTimeGrid(scheme, T, remaining)


@cache
def _gauss(count: int) -> tuple[Array, Array]:
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@lru_cache(maxsize=64)
def _rows(scheme: Scheme) -> tuple[int, int]:
    """How far ahead the scheme reads Y, and f."""

    def furthest(*sets: tuple[object, ...]) -> int:
        return max((j for values in sets for j, value in enumerate(values, start=1) if value), default=0)

    return max(furthest(scheme.a, scheme.alpha), 1), furthest(
        scheme.b[1:], scheme.beta, scheme.predictor or ()
    )


@lru_cache(maxsize=64)
def _weights_by_phase(scheme: Scheme) -> Array:
    """For h = 1, shaped (period of the ring, 3, rows)."""
    y_rows, f_rows = _rows(scheme)
    # An implicit step only needs a first guess, and for Adams's schemes beta extrapolates f.
    predictor = scheme.predictor or (scheme.beta if isinstance(scheme, AdamsScheme) else scheme.b[1:])
    of_y = np.array([scheme.a, scheme.a, scheme.alpha], dtype=float)[:, :y_rows]
    of_f = np.array([scheme.b[1:], predictor, scheme.beta], dtype=float)[:, :f_rows]
    phases = range(math.lcm(y_rows, f_rows or 1))
    return np.array([np.hstack([np.roll(part[:, ::-1], k, axis=1) for part in (of_y, of_f)]) for k in phases])
