"""Shorter steps where Y0 varies over far less than a number's own size, as with a strike near expiry.

A stencil that spans all that X can reach sees a plateau to either side, and one that spans whole waves sees a
slow wave. The values of Y0 may then agree on a wrong slope, so this is found from the data.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial

import numpy as np

from bsdelab.arrays import Array, finite
from bsdelab.errors import InputError
from bsdelab.expectations.method import Method
from bsdelab.runs.sensitivities.shared import NotShared
from bsdelab.runs.sensitivities.variations import Variation

# The data are read at so many states.
_STATES = 200
# Those lie within so many standard deviations, where X mostly is.
_RADIUS = 2.0
# The driver is read at these shares of T. They are irregular, so that no season hides it.
_TIMES = (0.13, 0.47, 0.89)
# A step of this share of the number's scale shows the data's own slope, and is well above round-off.
_TINY_STEP = 1e-9
# A step may change the data by this share of their spread. A digital's slope then loses about one per cent.
_MOST_CHANGE = 0.2
# It may change them by more if the change is linear in the number, but for this share of it.
_MOST_CURVATURE = 0.05
# Data whose spread is under this share of their size are constant, to the accuracy of a tiny step.
_CONSTANT = 1e-6
# Each try multiplies the steps by this.
_FACTOR = 0.25
# Data that still change too much after so many tries jump with the number, and shorter steps would not help.
_TRIES = 12


def shortened(
    variation: Variation,
    step_for: Callable[[Variation], float],
    own: Method,
    moved: Callable[[float], Method],
) -> Variation:
    """`moved` gives the method with the number changed by so much."""
    data = list(_data(own))

    @cache
    def changes(step: float) -> list[Array] | None:
        """None where there is no such problem."""
        with suppress(InputError, NotShared):
            return [other - each for each, other in zip(data, _data(moved(step)), strict=True)]
        return None

    tiny = min(_TINY_STEP * variation.scale, variation.furthest)
    # The number may be at a limit, as a correlation of 1 is.
    if (near := changes(tiny)) is None and (near := changes(tiny := -tiny)) is None:
        return variation

    def is_gentle(k: int, step: float, change: Array) -> bool:
        if _is_gentle(data[k], change, near[k] * (step / tiny)):
            return True
        # A quadrature in the data may be laid out anew for each value, and its noise is no slope.
        is_noise = not _is_linear((changes(2 * tiny) or near)[k], 2 * near[k])
        return is_noise and _is_gentle(data[k], change, 0 * change)

    found, too_fast = variation, set(range(len(data)))
    for count in range(_TRIES):
        tried = variation._replace(shortening=variation.shortening * _FACTOR**count)
        step = math.copysign(step_for(tried), tiny)
        if (far := changes(step)) is not None:
            gentle = {k for k in too_fast if is_gentle(k, step, far[k])}
            found, too_fast = tried if gentle else found, too_fast - gentle
        if not too_fast:
            break
    return found


def _is_linear(change: Array, linear: Array) -> bool:
    largest = max(np.abs(change).mean(), np.abs(linear).mean())
    return bool(np.abs(change - linear).mean() <= _MOST_CURVATURE * largest)


def _is_gentle(data: Array, change: Array, linear: Array) -> bool:
    """`linear` is the change that the data's slope foretells.

    A constant part of the data counts for nothing.
    """
    size, spread = np.abs(data).mean(), np.abs(data - data.mean()).mean()
    largest = max(np.abs(change).mean(), np.abs(linear).mean())
    is_small = largest <= _MOST_CHANGE * max(spread, _CONSTANT * size)
    return bool(is_small) or _is_linear(change, linear)


def _data(method: Method) -> Iterator[Array]:
    """The states are seeded, so those of a moved method move with its X."""
    equation, states = method.equation, partial(method.samples, count=_STATES, radius=_RADIUS)
    T = equation.T
    last, times = states(T), {share * T: states(share * T) for share in _TIMES}
    for own in equation.unknowns:
        g = finite(own.terminal(T, last))
        z = np.zeros((equation.d, len(g)))
        yield g
        yield finite(np.concatenate([own.driver(t, x, g, z) for t, x in times.items()]))
        if own.conditions.obstacles or own.conditions.events:
            yield finite(own.conditions.without_noise(g, states))
        # The states stay within a domain, and do not show how near its ends are.
        for start, interval in zip(equation.x0, own.conditions.intervals, strict=False):
            yield from (np.array([-1, 1]) / (end - start) for end in interval)
