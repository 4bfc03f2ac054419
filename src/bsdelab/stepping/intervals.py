"""Jumps and brief events in time.

Every run could step over one, and then they would all agree on a wrong value. So these are found from the
data, and not from differences between runs.
"""

import math
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.method import Method
from bsdelab.problems.conditions.keys import SAME_DATE
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import Field
from bsdelab.stepping import breaks
from bsdelab.stepping.breaks import BESIDE

# The data are read at so many states, within so many standard deviations.
_STATES, _RADIUS = 5, 2.5
# Steps see what differences of this order, over their own length, leave under a share of the data's size.
_ORDER = 6


class Interval(NamedTuple):
    """Times between two jumps. `detail[k]` holds what steps of 2^-k of it miss, from the end backwards."""

    # A little inside the jumps, whose distance is `length`.
    start: float
    end: float
    length: float
    detail: list[Array]
    ends_on_date: bool = False
    has_obstacle: bool = False

    def hides(self, level: int, index: int, share: float) -> bool:
        return level < len(self.detail) and self.detail[level].item(index) > share


def intervals_of(method: Method) -> list[Interval]:
    """From T backwards."""
    equation, T = method.equation, method.equation.T
    conditions, dates = equation.conditions, dates_of(equation)
    fields = [equation.driver, *equation.coefficient_fields, *filter(None, [conditions.boundary])]
    cuts = _merged(dates, _break_times(method, fields), T)
    fields += conditions.obstacles
    # A source that is fixed in x is brief for a process that rushes past it.
    first, last = (np.array(method.samples(t, _STATES, _RADIUS)) for t in (0.0, T))
    rushes = (np.abs(last - first)[:, 0] > np.ptp(last, axis=1)).any()
    fields = [
        f for f in fields if f.depends_on("t") or (f is equation.driver and rushes and f.depends_on("x"))
    ]
    is_formula = all(field.takes_many_times for field in fields)
    finest = breaks.SCAN_LEVEL if is_formula else breaks.SCAN_LEVEL_OF_FUNCTIONS
    found = []
    for end, start in pairwise([T, *cuts[::-1], 0.0]):
        ends_on_date, level = end in dates, max(finest + math.floor(math.log2((end - start) / T)), 4)
        # Further from the end, which the first step may overshoot by half of both.
        length, start, end = end - start, start + BESIDE * T * (start > 0), end - 2 * BESIDE * T * (end < T)
        times = np.linspace(end, start, 2**level + 1)
        signals = [_signal(method, field, times) for field in fields]
        detail = _detail(np.concatenate(signals)) if signals else []
        found.append(Interval(start, end, length, detail, ends_on_date, bool(conditions.obstacles)))
    return found


def dates_of(equation: Equation) -> list[float]:
    """Where Y itself may jump: on the dates of the events, and where an obstacle does."""
    conditions, T = equation.conditions, equation.T
    return _merged(conditions.dates, breaks.apart(breaks.of_formulas(conditions.obstacles, T), T), T)


def _merged(dates: list[float], others: list[float], T: float) -> list[float]:
    return sorted([*dates, *(t for t in others if all(abs(t - date) > SAME_DATE * T for date in dates))])


def _break_times(method: Method, fields: list[Field]) -> list[float]:
    T = method.equation.T
    found = breaks.of_formulas(fields, T)
    for field in fields:
        if field.depends_on("t") and not field.takes_many_times:
            found += breaks.of_function(partial(_signal, method, field, held_at=T / 2), T)
    return breaks.apart(found, T)


def _signal(method: Method, field: Field, times: Array, held_at: float | None = None) -> Array:
    """At a few states, shaped (states, times), with typical y and z. They move as X does, or are held."""
    equation, count = method.equation, _STATES if field.depends_on("x") else 1
    states = method.samples(times[:, None] if held_at is None else held_at, count, _RADIUS)
    x = np.array(np.broadcast_arrays(*states, times[:, None])[:-1])
    y = np.full(x.shape[1:], method.scale)
    z = np.broadcast_to(method.scale / math.sqrt(equation.T), x.shape)
    if field.takes_many_times:
        return field(times[:, None], x, y, z).T
    return np.array([field(t, x[:, k], y[k], z[:, k]) for k, t in enumerate(times.tolist())]).T


def _detail(signals: Array) -> list[Array]:
    signals = np.where(np.isfinite(signals), signals, 0)
    signals = signals / (np.abs(signals).max(axis=1, keepdims=True) + 1e-300)
    detail = [np.zeros(signals.shape[1] - 1)]
    while len(detail[0]) > 1:
        # What these samples show and every other one does not, and what the finer ones showed.
        order = min(_ORDER, signals.shape[1] - 1)
        rough = np.abs(np.diff(signals, order)).max(axis=0) / 2**order * (order == _ORDER)
        rough = np.concatenate([rough[:1].repeat(order // 2), rough, rough[-1:].repeat(order // 2 - 1)])
        detail.insert(0, np.maximum(detail[0], rough).reshape(-1, 2).max(axis=1))
        signals = signals[:, ::2]
    return detail
