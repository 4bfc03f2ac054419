"""A scheme on a time grid, as the weights of each step.

Times are held as T - t, which keeps the short steps next to T accurate.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import Pending, Step
from bsdelab.schemes.analysis import analyse
from bsdelab.schemes.scheme import AdamsScheme, Scheme

_STEPS_AT_ONCE = 4096


class Steps(ABC):
    """What the loop asks of time: steps back from level n at T."""

    T: float
    n: int
    r: int
    is_uniform = False
    is_predicted = False
    is_named = True
    # Whether the order is above 1, and each step builds on the nearest Y alone unless it says otherwise.
    is_beyond_euler = True

    @abstractmethod
    def __iter__(self) -> Iterator[Step]: ...

    def accepts(self, step: Step, y: Array, predictions: Array) -> bool:
        return True

    def pending(self, step: Step) -> Pending:
        raise NotImplementedError("the weights H^ψ need steps that are known beforehand")


class TimeGrid(Steps):
    """Steps that are known beforehand."""

    def __init__(self, scheme: Scheme, T: float, n: int) -> None:
        self.T, self.n, self.r = T, n, scheme.r
        self.y_lags, self.f_lags = _lags(scheme)
        self.is_predicted = scheme.predictor is not None
        self.is_beyond_euler = self.y_lags == 1 and analyse(scheme).order > 1

    @abstractmethod
    def remaining(self, i: Array) -> Array:
        """T - t_i."""

    @abstractmethod
    def formula(self, i: int) -> tuple[float, float, Array, float]:
        """t_i, h, the weights of all the scheme's lags, and h·b_0."""

    @property
    @abstractmethod
    def h_max(self) -> float: ...

    @property
    def times(self) -> Array:
        times = self.T - self.remaining(np.arange(self.n + 1))
        times[0] = 0
        return times

    def span(self, earlier: Array, later: Array) -> Array:
        return np.asarray(self.remaining(earlier) - self.remaining(later))

    def __iter__(self) -> Iterator[Step]:
        for i in range(self.n - 1, -1, -1):
            t, h, weights, h_b0 = self.formula(i)
            y_lags, f_lags = min(self.y_lags, self.n - i), min(self.f_lags, self.n - i)
            if self.n - i < self.r:
                weights = weights[:, [*range(y_lags), *range(self.y_lags, self.y_lags + f_lags)]]
            yield Step(i, t, h, y_lags, f_lags, weights, h_b0)

    def pending(self, step: Step) -> Pending:
        leads, counts = np.arange(self.r)[:, None], [step.y_lags, step.f_lags]
        lags = np.concatenate([np.arange(count) for count in counts])
        # By the time of an earlier Z, a row may be further ahead than the scheme reads.
        is_read = (lags + leads < np.repeat([self.y_lags, self.f_lags], counts)) & (leads <= step.i)
        columns, targets = (
            (lags + leads + np.repeat([0, self.y_lags], counts)) * is_read,
            np.maximum(step.i - leads, 0),
        )
        weights = np.array([self.formula(target)[2][1] for target in targets.ravel().tolist()])
        spans = self.span(targets, step.i + 1 + lags)
        return Pending(weights[leads, columns] * is_read, spans, self.span(targets[:, 0], np.array(step.i)))


class UniformTimeGrid(TimeGrid):
    """Its memory does not grow with n."""

    is_uniform = True

    def __init__(self, scheme: Scheme, T: float, n: int) -> None:
        super().__init__(scheme, T, n)
        self.h = T / n
        self._h_b0 = self.h * float(scheme.b[0])
        self._weights = _unit_weights(scheme).copy()
        self._weights[:, self.y_lags :] *= self.h

    @property
    def h_max(self) -> float:
        return self.h

    def remaining(self, i: Array) -> Array:
        return np.asarray((self.n - i) / self.n * self.T)

    def span(self, earlier: Array, later: Array) -> Array:
        return np.asarray((later - earlier) * self.h)

    def formula(self, i: int) -> tuple[float, float, Array, float]:
        return i * self.h, self.h, self._weights, self._h_b0


class AdamsTimeGrid(TimeGrid):
    """Each step integrates the polynomial through its own nodes: those that there are, up to `most_lags`."""

    def __init__(self, scheme: Scheme, T: float, remaining: Array, most_lags: Array | None = None) -> None:
        assert isinstance(scheme, AdamsScheme)
        super().__init__(scheme, T, len(remaining) - 1)
        self._remaining, self._h = remaining, remaining[:-1] - remaining[1:]
        lags, each_lag = scheme.lags, np.arange(self.r + 1)
        sets = np.array(
            [[j in used for j in each_lag] for used in (lags.b, lags.beta, lags.predictor or lags.beta)]
        )
        steps = np.arange(self.n)
        most_lags = self.n - steps if most_lags is None else most_lags
        by_lag = np.empty((self.n, 3, self.r + 1))
        for first in range(0, self.n, _STEPS_AT_ONCE):
            some = steps[first : first + _STEPS_AT_ONCE, None]
            nodes = (remaining[some] - remaining[np.minimum(some + each_lag, self.n)]) / self._h[some]
            used = sets & (each_lag <= most_lags[some])[:, None]
            by_lag[some[:, 0]] = adams_weights(nodes, used) * self._h[some, None]
        self._h_b0 = by_lag[:, 0, 0].copy()
        by_lag[..., 0] = 1
        self._weights = by_lag[..., : 1 + self.f_lags]

    @property
    def h_max(self) -> float:
        return float(self._h.max())

    def remaining(self, i: Array) -> Array:
        return np.asarray(self._remaining[i])

    def formula(self, i: int) -> tuple[float, float, Array, float]:
        t = max(self.T - self._remaining.item(i), 0.0)
        return t, self._h.item(i), self._weights[i], self._h_b0.item(i)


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


@cache
def _gauss(count: int) -> tuple[Array, Array]:
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@lru_cache(maxsize=64)
def _lags(scheme: Scheme) -> tuple[int, int]:
    """How far ahead the scheme reads Y, and f."""

    def furthest(*sets: tuple[object, ...]) -> int:
        return max((j for values in sets for j, value in enumerate(values, start=1) if value), default=0)

    return max(furthest(scheme.a, scheme.alpha), 1), furthest(
        scheme.b[1:], scheme.beta, scheme.predictor or ()
    )


@lru_cache(maxsize=64)
def _unit_weights(scheme: Scheme) -> Array:
    """For h = 1."""
    y_lags, f_lags = _lags(scheme)
    # An implicit step only needs a first guess, and for Adams's schemes beta extrapolates f.
    predictor = scheme.predictor or (scheme.beta if isinstance(scheme, AdamsScheme) else scheme.b[1:])
    of_y = np.array([scheme.a, scheme.alpha, scheme.a], dtype=float)[:, :y_lags]
    return np.hstack([of_y, np.array([scheme.b[1:], scheme.beta, predictor], dtype=float)[:, :f_lags]])
