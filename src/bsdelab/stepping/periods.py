"""[0, T], split where the data jump or have a kink in t; and what is brief within each period.

Every run could step over such a thing, and then they would all agree on a wrong value. So these are found
from the data, and not from differences between runs.
"""

import math
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.caching import cached_on_first_argument
from bsdelab.expectations.method import Method
from bsdelab.problems import breaks
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import Field

# The data are read over time at so many states, since they may stand still at any one.
_STATES = 5
# Those lie within so many standard deviations, where X mostly is.
_RADIUS = 2.5
# What a step misses of the data is taken to be their differences of this order over its length, as the
# adaptive steps have about that order.
_ORDER = 6
# The shortest period is still read at 2 to this power of steps, enough for one such difference.
_FEWEST_HALVINGS = 4


class Period(NamedTuple):
    """The times between two breaks.

    `start` and `end` are a little inside those, whose distance is `length`.
    """

    start: float
    end: float
    length: float
    ends_on_date: bool
    # Entry k holds what each step misses if the period is halved k times, from the end backwards.
    missed: list[Array]

    def hides(self, halvings: int, index: int, share: float) -> bool:
        """Whether this step would miss more than such a share of the data."""
        return halvings < len(self.missed) and self.missed[halvings].item(index) > share


@cached_on_first_argument
def periods_of(method: Method) -> list[Period]:
    """From T backwards."""
    equation, T = _scanned(method.equation), method.equation.T
    drivers = [own.driver for own in equation.distinct]
    ends = (each for own in equation.distinct for each in (own.conditions.boundary, *own.conditions.slopes))
    fields = [*drivers, *equation.coefficients, *filter(None, ends)]
    times = breaks.of_formulas(fields, T)
    for field in fields:
        if field.depends_on("t") and not field.takes_many_times:
            times += breaks.of_function(partial(_signal, method, field, held_at=T / 2), T)
    varying = [field for field in (*fields, *equation.conditions.obstacles) if field.depends_on("t")]
    # A source that is fixed in x is brief for a process that rushes past it.
    first, last = (np.array(_states(method, t, _STATES)) for t in (0.0, T))
    rushes = (np.abs(last - first)[:, 0] > np.ptp(last, axis=1)).any()
    varying += [each for each in drivers if rushes and each.depends_on("x") and each not in varying]
    is_formula = all(field.takes_many_times for field in varying)
    steps, found = breaks.SCAN_STEPS if is_formula else breaks.SCAN_STEPS_OF_FUNCTIONS, []
    for later, earlier in pairwise([T, *breaks.merged(equation.dates, times, T)[::-1], 0.0]):
        start, end = breaks.inside(earlier, later, T)
        halvings = max(math.floor(math.log2(steps * (later - earlier) / T)), _FEWEST_HALVINGS)
        signals = [_signal(method, field, np.linspace(end, start, 2**halvings + 1)) for field in varying]
        missed = _missed(np.concatenate(signals)) if signals else []
        found.append(Period(start, end, later - earlier, later in equation.dates, missed))
    return found


def _scanned(equation: Equation) -> Equation:
    """A form that wraps the stated fields adds round-off, which would pass for breaks, and hides formulas."""
    is_formula = all(own.driver.takes_many_times for own in equation.distinct)
    return equation if is_formula or equation.stated.coupling else equation.stated


def _states(method: Method, t: float | Array, count: int) -> Points:
    own = method.samples(t, count, _RADIUS)
    return own if _scanned(method.equation) is method.equation else method.equation.stated_x(t, own)


def _signal(method: Method, field: Field, times: Array, held_at: float | None = None) -> Array:
    """At a few states, shaped (states, times), with typical y and z. They move as X does, or are held."""
    equation, count = method.equation, _STATES if field.depends_on("x") else 1
    states = _states(method, times[:, None] if held_at is None else held_at, count)
    x = np.array(np.broadcast_arrays(*states, times[:, None])[:-1])
    y = np.full(x.shape[1:], method.scale)
    z = np.broadcast_to(method.scale / math.sqrt(equation.T), x.shape)
    if field.takes_many_times:
        return field(times[:, None], x, y, z).T
    return np.array([field(t, x[:, k], y[k], z[:, k]) for k, t in enumerate(times.tolist())]).T


def _missed(signals: Array) -> list[Array]:
    """For `Period.missed`, from the finest samples up."""
    signals = np.where(np.isfinite(signals), signals, 0)
    signals = signals / (np.abs(signals).max(axis=1, keepdims=True) + 1e-300)
    missed = [np.zeros(signals.shape[1] - 1)]
    while len(missed[0]) > 1:
        # What these samples show and every other one does not, and what the finer ones showed.
        rough = np.zeros(len(missed[0]))
        if len(rough) >= _ORDER:
            differences = np.abs(np.diff(signals, _ORDER)).max(axis=0) / 2**_ORDER
            rough = np.pad(differences, (_ORDER // 2, _ORDER // 2 - 1), mode="edge")
        missed.insert(0, np.maximum(missed[0], rough).reshape(-1, 2).max(axis=1))
        signals = signals[:, ::2]
    return missed
