"""The one search that finds every method's best settings for a tolerance."""

import math
import time
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

# A method that needs longer than this for one solve is taken not to reach the tolerance.
PATIENCE = 1.0
# Below this, a wider search is affordable.
_QUICK = 0.1
_MOST_NODES = 400_000


class Knobs(NamedTuple):
    """Whole numbers; more is finer, wider and more careful in time."""

    fineness: int
    width: int
    effort: int

    @property
    def radius(self) -> float:
        return 2 + self.width / 4

    @property
    def points(self) -> int:
        return 2 * max(round(self.radius * 1.07**self.fineness), 3) + 1

    def turned(self, knob: int, by: int) -> "Knobs":
        return Knobs(*(value + by * (k == knob) for k, value in enumerate(self)))


class Search:
    """`error` solves with (points, radius, effort) and returns the larger of the errors in Y0 and Z0."""

    def __init__(self, error: Callable[[int, float, int], float], d: int) -> None:
        self.d = d

        @cache
        def trial(points: int, radius: float, effort: int) -> tuple[float, float]:
            started = time.process_time()
            found = error(points, radius, effort)
            return found if math.isfinite(found) else math.inf, time.process_time() - started

        self._trial = trial

    def error(self, knobs: Knobs) -> float:
        return self._trial(knobs.points, knobs.radius, knobs.effort)[0]

    def seconds(self, knobs: Knobs) -> float:
        return self._trial(knobs.points, knobs.radius, knobs.effort)[1]

    def meets(self, knobs: Knobs, tol: float) -> bool:
        """One notch finer must meet it too, so that no lucky cancellation counts."""
        return all(self.error(each) <= tol for each in (knobs, knobs.turned(0, 1), knobs.turned(2, 1)))

    def best(self, tol: float) -> Knobs | None:
        """Turn up the knob that helps more until the tolerance is met, then each down while it holds."""
        knobs = Knobs(6, math.ceil(4 * (math.sqrt(-2 * math.log(tol)) - 1.5)), 6)
        while not self.meets(knobs, tol):
            if self.seconds(knobs) > PATIENCE or knobs.points**self.d > _MOST_NODES or knobs.effort > 150:
                return None
            finer, longer = knobs.turned(0, 3), knobs.turned(2, 5)
            better = min(finer, longer, key=self.error)
            knobs = better if self.error(better) < 0.8 * self.error(knobs) else finer.turned(2, 5)
        knobs = self._turned_down(knobs, tol)
        while self.seconds(knobs) < _QUICK and (fewer := self._with_fewer_points(knobs, tol)):
            knobs = self._turned_down(fewer, tol)
        return knobs

    def _turned_down(self, knobs: Knobs, tol: float) -> Knobs:
        for by in (4, 2, 1):
            before = None
            while knobs != before:
                before = knobs
                for knob in range(3):
                    lower = knobs.turned(knob, -by)
                    if min(lower) >= 0 and self.meets(lower, tol):
                        knobs = lower
        return knobs

    def _with_fewer_points(self, knobs: Knobs, tol: float) -> Knobs | None:
        """The error in space is not monotone, so a descent can stop beside a better setting."""
        nearby = (
            Knobs(knobs.fineness + finer, knobs.width + wider, knobs.effort + 1)
            for finer in range(-5, 2)
            for wider in range(-4, 3)
        )
        fewer = sorted(
            (each for each in nearby if min(each) >= 0 and each.points < knobs.points),
            key=lambda each: each.points,
        )
        return next((each for each in fewer if self.meets(each, tol)), None) if knobs.points < 200 else None


def least_times(
    calls: Sequence[Callable[[], object]],
    seconds: float = 1.0,
    clock: Callable[[], float] = time.process_time,
) -> list[float]:
    """Each call's least time. They take turns, so that a noisy machine slows all alike."""
    least, spent = [math.inf] * len(calls), [0.0] * len(calls)
    for turn in range(300):
        for k, call in enumerate(calls):
            if turn < 3 or spent[k] < seconds:
                started = clock()
                call()
                elapsed = clock() - started
                least[k], spent[k] = min(least[k], elapsed), spent[k] + elapsed
    return least
