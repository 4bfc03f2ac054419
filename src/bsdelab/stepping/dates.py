"""Dates, on which the scheme starts again: those of the events, and the jumps of an obstacle in t."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from bsdelab.arrays import Array, Mask
from bsdelab.expectations.interface import MeasuredSpace
from bsdelab.inputs.documents import KeyFault
from bsdelab.numerics.quadrature import Sampled
from bsdelab.problems.conditions.keys import SAME_DATE
from bsdelab.problems.equation import Equation
from bsdelab.schemes.scheme import Scheme
from bsdelab.stepping.breaks import BESIDE
from bsdelab.stepping.intervals import dates_of
from bsdelab.stepping.time_grids import AdamsTimeGrid, TimeGrid, UniformTimeGrid

# A given time is a date if it is within this share of T, as one that was typed to ten digits is.
_TYPED = 1e-9


def before_date(equation: Equation, space: MeasuredSpace, t: float, y: Array) -> tuple[Array, Array]:
    """(y, z) at t, which is just before a date, from y just after it."""
    conditions = equation.conditions
    if equation.d > 1:
        y = y.clip(*conditions.bounds(t, space.points(t), space.needed))
        return y, space.z_from(t, y)
    y = space.transformed(t, y, partial(just_before, equation, t))
    return y, space.z_from(t, y)


def just_before(
    equation: Equation, t: float, x: Array, needed: Mask, later: Callable[[Array | None], Array]
) -> Sampled:
    """Y at these x and at t, which is just before a date. With the first two given, it is a `Change`."""
    conditions = equation.conditions
    date = conditions.date_near(t) or t
    in_x, in_y, states = list[Array](), list[Array](), conditions.states(date, x, needed)
    value, zero = later(None if states[-1] is x else states[-1]), [np.zeros_like(x)]
    if conditions.ends and states[-1] is not x:
        in_x += [states[-1] - end for end in conditions.ends if math.isfinite(end)]
        value = conditions.stopped(date, states, needed, value)
    for event, state in reversed([*zip(conditions.events.get(date, ()), states, strict=False)]):
        for switch in (each for field in event if field is not None for each in field.switches):
            (in_y if switch.depends_on("y") else in_x).append(switch(date, [state], value, zero))
        if event.y is not None:
            value = event.y.defined(date, [state], needed, value, zero)
    if conditions.obstacles:
        in_x += [switch(t, [x]) for field in conditions.obstacles for switch in field.switches]
        bounds = conditions.bounds(t, [x], needed)
        in_y += [value - bound for bound in bounds if np.ndim(bound)]
        value = value.clip(*bounds)
    return Sampled(value, in_x, in_y)


def on_dates(equation: Equation, times: list[float]) -> list[float]:
    """Steps end a little after each date. Their times are shown as the date itself."""
    shown, dates = np.array(times), dates_of(equation)
    shown[np.searchsorted(times, dates)] = dates
    return list(shown.tolist())


class _UniformPeriod(UniformTimeGrid):
    def __init__(self, scheme: Scheme, start: float, end: float, n: int) -> None:
        super().__init__(scheme, end - start, n)
        self.start, self.T = start, end

    def remaining(self, i: Array) -> Array:
        return np.asarray((self.n - i) * self.h)

    def formula(self, i: int) -> tuple[float, float, Array, float]:
        t, h, weights, h_b0 = super().formula(i)
        return self.start + t, h, weights, h_b0


def times_through(dates: Sequence[float], T: float, n: int, r: int, grading: float) -> Array:
    """n steps, shared out among the periods by their lengths, and graded towards the end of each."""
    edges = np.array([0, *dates, T])
    lengths = np.diff(edges)
    if n < r * len(lengths):
        raise KeyFault(
            "n",
            f"the scheme starts again on each of {len(dates):,} dates, and needs r = {r} steps between any "
            f"two; so n must be at least {r * len(lengths):,}, not {n:,}",
        )
    counts = np.maximum(np.floor(n * lengths / T + _TYPED).astype(int), r)
    while (excess := counts.sum() - n) > 0:
        counts[np.where(counts > r, lengths / counts, np.inf).argmin()] -= 1
    for _ in range(-excess):
        counts[(lengths / counts).argmax()] += 1
    periods = zip(edges[1:], lengths, counts.tolist(), strict=True)
    return np.concatenate(
        [[0], *(end - length * (np.arange(m - 1, -1, -1) / m) ** grading for end, length, m in periods)]
    )


def indices_of(dates: Sequence[float], times: Array, r: int) -> list[int]:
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


class DatedTimeGrid(TimeGrid):
    """Its `periods` are swept one by one."""

    def __init__(self, scheme: Scheme, dates: Sequence[float], times: Array) -> None:
        super().__init__(scheme, float(times[-1]), len(times) - 1)
        self._times, self.periods = times, _periods(scheme, dates, times)

    @property
    def times(self) -> Array:
        return self._times.copy()

    @property
    def h_max(self) -> float:
        return float(np.diff(self._times).max())

    def remaining(self, i: Array) -> Array:
        return np.asarray(self.T - self._times[i])

    def formula(self, i: int) -> tuple[float, float, Array, float]:
        return next(period.formula(i - first) for first, period in self.periods if first <= i)


def _periods(scheme: Scheme, dates: Sequence[float], times: Array) -> list[tuple[int, TimeGrid]]:
    """From T backwards, each with the index of its first time. They end a little short of the dates."""
    T, periods = float(times[-1]), list[tuple[int, TimeGrid]]()
    for (first, start), (last, end) in pairwise(
        zip(indices_of(dates, times, scheme.r), (0, *dates, T), strict=True)
    ):
        start, end = start + BESIDE * T * (start > 0), end - 2 * BESIDE * T * (end < T)
        remaining = times[last] - times[first : last + 1]
        if np.ptp(np.diff(remaining)) <= SAME_DATE * T:
            periods.append((first, _UniformPeriod(scheme, start, end, last - first)))
        else:
            periods.append((first, AdamsTimeGrid(scheme, end, remaining * ((end - start) / remaining[0]))))
    return periods[::-1]


def laws_through_jumps(equation: Equation, space: MeasuredSpace, times: Array) -> Callable[[int], Array]:
    """As `space.laws`; on a date, that just after it."""
    indices = indices_of(equation.conditions.dates, times, 1)
    laws = [space.laws(times[:2], math.inf)(0)]
    for (first, last), date in zip(pairwise(indices), [*equation.conditions.dates, None], strict=True):
        laws += map(space.laws_from(laws[-1], times[first : last + 1]), range(1, last - first + 1))
        if date is not None:
            x = equation.conditions.states(date, space.points(date)[0], space.needed)[-1]
            laws[-1] = space.law_of(date, x, laws[-1])
    return laws.__getitem__
