"""A scheme on a time grid, as the weights of each step.

Times are held as their distance from the period's end, which keeps the short steps there accurate.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import Pending, Step
from bsdelab.inputs.documents import KeyFault
from bsdelab.numerics import lagrange
from bsdelab.problems.breaks import inside
from bsdelab.problems.conditions.keys import SAME_DATE
from bsdelab.schemes.analysis import analyse
from bsdelab.schemes.scheme import AdamsScheme, Scheme, own_weight
from bsdelab.stepping.multistep.stepper import WeightedSteps

# The weights of unequal steps are found for so many at once, which bounds the memory that takes.
_STEPS_AT_ONCE = 4096
# A given time is a date if it is within this share of T, as one that was typed to ten digits is.
_TYPED = 1e-9


class TimeGrid(WeightedSteps):
    """The steps of one period, which are known beforehand."""

    def __init__(self, scheme: Scheme, end: float, n: int) -> None:
        self.scheme, self.end, self.n, self.r = scheme, end, n, scheme.r
        self.gamma = tuple(map(float, scheme.gamma[: _furthest(scheme.gamma)]))
        self.y_lags, self.f_lags = _lags(scheme)
        self.is_predicted = scheme.predictor is not None
        self.is_beyond_euler = self.y_lags == 1 and analyse(scheme).order > 1

    @abstractmethod
    def remaining(self, i: Array) -> Array:
        """The time from t_i to the end."""

    @abstractmethod
    def formula(self, i: int) -> tuple[float, float, Array, float]:
        """t_i, h, the weights of all the scheme's lags, and h·b_0."""

    @property
    def lengths(self) -> Array:
        return self.span(np.arange(self.n), np.arange(1, self.n + 1))

    def span(self, earlier: Array, later: Array) -> Array:
        return np.asarray(self.remaining(earlier) - self.remaining(later))

    def __iter__(self) -> Iterator[Step]:
        for i in range(self.n - 1, -1, -1):
            t, h, weights, h_b0 = self.formula(i)
            y_lags, f_lags = min(self.y_lags, self.n - i), min(self.f_lags, self.n - i)
            # Next to the end, some lags have no level yet.
            if self.n - i < self.r:
                weights = weights[:, [*range(y_lags), *range(self.y_lags, self.y_lags + f_lags)]]
            yield Step(i, t, h, y_lags, f_lags, weights, h_b0)

    def pending(self, step: Step) -> Pending:
        leads, counts = np.arange(self.r)[:, None], [step.y_lags, step.f_lags]
        lags = np.concatenate([np.arange(count) for count in counts])
        # By the time of an earlier Z, a row may be further ahead than the scheme reads.
        is_read = (lags + leads < np.repeat([self.y_lags, self.f_lags], counts)) & (leads <= step.i)
        columns = (lags + leads + np.repeat([0, self.y_lags], counts)) * is_read
        targets = np.maximum(step.i - leads, 0)
        weights = np.array([self.formula(target)[2][1] for target in targets.ravel().tolist()])
        spans = self.span(targets, step.i + 1 + lags)
        return Pending(weights[leads, columns] * is_read, spans, self.span(targets[:, 0], np.array(step.i)))


class UniformTimeGrid(TimeGrid):
    """Its memory does not grow with n."""

    is_uniform = True

    def __init__(self, scheme: Scheme, start: float, end: float, n: int) -> None:
        super().__init__(scheme, end, n)
        self.start, self.h = start, (end - start) / n
        self._weights, self._h_b0 = _fixed_weights(scheme, self.h)

    def remaining(self, i: Array) -> Array:
        return np.asarray((self.n - i) / self.n * (self.end - self.start))

    def span(self, earlier: Array, later: Array) -> Array:
        return np.asarray((later - earlier) * self.h)

    def formula(self, i: int) -> tuple[float, float, Array, float]:
        return self.start + i * self.h, self.h, self._weights, self._h_b0


class UnequalTimeGrid(TimeGrid):
    """For a one-step scheme, whose coefficients hold for a step of any length."""

    def __init__(self, scheme: Scheme, end: float, remaining: Array) -> None:
        super().__init__(scheme, end, len(remaining) - 1)
        self._remaining, self._h = remaining, remaining[:-1] - remaining[1:]

    def remaining(self, i: Array) -> Array:
        return np.asarray(self._remaining[i])

    def formula(self, i: int) -> tuple[float, float, Array, float]:
        return max(self.end - self._remaining.item(i), 0.0), self._h.item(i), *self._weights_of(i)

    def _weights_of(self, i: int) -> tuple[Array, float]:
        return _fixed_weights(self.scheme, self._h.item(i))


class AdamsTimeGrid(UnequalTimeGrid):
    """Each step integrates the polynomial through its own nodes: those that there are, up to `most_lags`."""

    def __init__(self, scheme: Scheme, end: float, remaining: Array, most_lags: Array | None = None) -> None:
        assert isinstance(scheme, AdamsScheme)
        super().__init__(scheme, end, remaining)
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
            by_lag[some[:, 0]] = lagrange.integrals(nodes[:, None], used) * self._h[some, None]
        self._h_b0 = by_lag[:, 0, 0].copy()
        by_lag[..., 0] = 1
        self._weights = by_lag[..., : 1 + self.f_lags]

    def _weights_of(self, i: int) -> tuple[Array, float]:
        return self._weights[i], self._h_b0.item(i)


def time_grids(
    scheme: Scheme, dates: Sequence[float], T: float, n: int, grading: float, given: Sequence[float] | None
) -> tuple[Array, list[TimeGrid]]:
    """All the times, and a grid for each period between the dates, from T backwards."""
    edges, grids = [0.0, *dates, T], list[TimeGrid]()
    if given is None:
        counts = _shared_out(n, np.diff(edges), scheme.r)
        remaining = [
            length * (np.arange(m, -1, -1) / m) ** grading
            for length, m in zip(np.diff(edges), counts, strict=True)
        ]
    else:
        indices = _indices_of(dates, np.array(given), scheme.r)
        remaining = [given[last] - np.array(given[first : last + 1]) for first, last in pairwise(indices)]
    for edge_pair, left in zip(pairwise(edges), remaining, strict=True):
        start, end = inside(*edge_pair, T)
        if np.ptp(np.diff(left)) <= SAME_DATE * T and (given or grading == 1):
            grids.append(UniformTimeGrid(scheme, start, end, len(left) - 1))
        else:
            unequal = AdamsTimeGrid if isinstance(scheme, AdamsScheme) else UnequalTimeGrid
            grids.append(unequal(scheme, end, left * ((end - start) / left[0])))
        grids[-1].ends_on_date = end < T
    times = np.concatenate([[0], *(end - left[1:] for end, left in zip(edges[1:], remaining, strict=True))])
    return times, grids[::-1]


def _shared_out(n: int, lengths: Array, r: int) -> list[int]:
    """n steps among the periods, by their lengths."""
    if n < r * len(lengths):
        raise KeyFault(
            "n",
            f"the scheme starts again on each of {len(lengths) - 1:,} dates, and needs r = {r} steps between "
            f"any two; so n must be at least {r * len(lengths):,}, not {n:,}",
        )
    counts = np.maximum(np.floor(n * lengths / lengths.sum() + _TYPED).astype(int), r)
    while (excess := counts.sum() - n) > 0:
        counts[np.where(counts > r, lengths / counts, np.inf).argmin()] -= 1
    for _ in range(-excess):
        counts[(lengths / counts).argmax()] += 1
    return list(counts.tolist())


def _indices_of(dates: Sequence[float], times: Array, r: int) -> list[int]:
    """Of 0, the dates and T."""
    indices = [int(np.abs(times - t).argmin()) for t in (0, *dates, times[-1])]
    for t, index in zip(dates, indices[1:], strict=False):
        if abs(times[index] - t) > _TYPED * times[-1]:
            raise KeyFault("times", f"must land on every date, and has no {t:.12g}")
    for first, last in pairwise(indices):
        if last - first < r:
            raise KeyFault(
                "times",
                f"the scheme starts again on each date, and needs r = {r} steps between {times[first]:g} and "
                f"{times[last]:g}, not {last - first}",
            )
    return indices


def _furthest(*sets: Sequence[object]) -> int:
    return max((j for values in sets for j, value in enumerate(values, start=1) if value), default=0)


@lru_cache(maxsize=64)
def _lags(scheme: Scheme) -> tuple[int, int]:
    """How far ahead the scheme reads Y, and f."""
    if scheme.has_stages:
        return 1, 1
    y_lags = max(_furthest(scheme.a, scheme.alpha), 1)
    return y_lags, _furthest(scheme.b[1:], scheme.beta, scheme.predictor or ())


def _fixed_weights(scheme: Scheme, h: float) -> tuple[Array, float]:
    """The weights of a step of this length, and h·b_0."""
    weights = _unit_weights(scheme).copy()
    weights[:, _lags(scheme)[0] :] *= h
    return weights, h * float(own_weight(scheme))


@lru_cache(maxsize=64)
def _unit_weights(scheme: Scheme) -> Array:
    """For h = 1. Those of a Runge–Kutta scheme have its stages taken together, as if f were constant."""
    if scheme.has_stages:
        return np.array([[1, 1 - own_weight(scheme)]] * 3, dtype=float)
    y_lags, f_lags = _lags(scheme)
    # An implicit step only needs a first guess, and for Adams's schemes beta extrapolates f.
    predictor = scheme.predictor or (scheme.beta if isinstance(scheme, AdamsScheme) else scheme.b[1:])
    of_y = np.array([scheme.a, scheme.alpha, scheme.a], dtype=float)[:, :y_lags]
    return np.hstack([of_y, np.array([scheme.b[1:], scheme.beta, predictor], dtype=float)[:, :f_lags]])
