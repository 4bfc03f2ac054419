"""Nested time grids, whose steps land on the dates and shorten towards each, where Z changes fastest."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsdelab.expectations.regression.summaries import NEAR_IN_TIME, When, when_at
from bsdelab.expectations.sampling import Period

# The coarsest grid has about so many steps.
_COARSEST_STEPS = 2
# The time left in a period goes as this power of the steps that are left.
_GRADING = 1.5
# No step may miss more than this share of the data.
_MISSED_SHARE = 0.02


class Step(NamedTuple):
    t: float
    h: float
    when: When
    # The date whose events happen just before it, if there is one.
    date: float | None
    ends_period: bool


def steps_of(periods: Sequence[Period], dates: Sequence[float], T: float, halvings: int) -> list[Step]:
    """From 0 on. `periods` run from T backwards."""
    steps = []
    for period in periods[::-1]:
        length = period.end - period.start
        count = _coarsest_count(period, T) << halvings
        times = period.end - length * np.linspace(1, 0, count + 1) ** _GRADING
        following = int(np.searchsorted(dates, (period.start + period.end) / 2))
        date = None
        if following and math.isclose(dates[following - 1], period.start, abs_tol=NEAR_IN_TIME * T):
            date = dates[following - 1]
        for k, (t, h) in enumerate(zip(times.tolist(), np.diff(times).tolist(), strict=False)):
            t = period.start if k == 0 else t
            steps.append(Step(t, h, when_at(t, dates, T), date if k == 0 else None, k == count - 1))
    return steps


def _coarsest_count(period: Period, T: float) -> int:
    """With a brief event in the data, all the steps are short enough to meet it."""
    halvings = next((k for k, missed in enumerate(period.missed) if missed.max() <= _MISSED_SHARE), 0)
    return max(round(_COARSEST_STEPS * (period.end - period.start) / T), 1 << halvings)
