"""The backward loop, which serves every scheme, time grid, dimension and method of expectations.

Here y is shaped (unknowns, nodes) and z (unknowns, d, nodes).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import Step
from bsdelab.stepping.dates import before_date
from bsdelab.stepping.driver import Diverged, Driver
from bsdelab.stepping.progress import reporter


class Level(NamedTuple):
    """The solution at one time, and the driver there."""

    t: float
    y: Array
    z: Array
    f: Array
    # The rate at which the obstacles lift Y, over the step from t on; None where it is not known.
    push: Array | None = None
    # Values of y of a lower order, shaped (unknowns, predictions, nodes), which show the step's error.
    predictions: Array | None = None


class Steps(ABC):
    """The steps of one period, from its end back to its start."""

    end: float
    # Whether Y may jump just after `end`.
    ends_on_date = False

    @abstractmethod
    def __iter__(self) -> Iterator[Step]: ...

    def accepts(self, step: Step, level: Level) -> bool:
        """If it does not, its next step starts from the same time again."""
        return True


class Stepper(ABC):
    """A scheme's way from one level to the one before. It serves one sweep."""

    def __init__(self, driver: Driver) -> None:
        self.driver = driver

    def start(self, t: float, y: Array, z: Array) -> Level:
        return Level(t, y, z, self.driver.values(t, y, z))

    @abstractmethod
    def step(self, step: Step, later: Level) -> Level: ...

    def undo(self) -> None:  # noqa: B027
        """Forget the last step. A stepper that keeps no earlier levels has nothing to do."""


AnySteps = TypeVar("AnySteps", bound=Steps)


def march(
    driver: Driver, periods: Iterable[AnySteps], stepper_for: Callable[[AnySteps], Stepper]
) -> Iterator[Level]:
    """The levels from T back to 0. Where two periods meet there is one, that just after any events."""
    level = None
    for steps in periods:
        if level is not None and steps.ends_on_date:
            if not np.isfinite(level.y).all():
                raise Diverged(f"the iterate overflows before t = {level.t:.4g}")
            driver.terminal = before_date(driver.space, steps.end, level.y)
        elif level is not None:
            driver.terminal = level.y, level.z
        stepper = stepper_for(steps)
        last = stepper.start(steps.end, *driver.terminal)
        if level is None:
            yield last
        for level in sweep(stepper, steps, last):
            yield level


def sweep(stepper: Stepper, steps: Steps, later: Level) -> Iterator[Level]:
    """The levels before the given one."""
    driver, report = stepper.driver, reporter.get()
    for step in steps:
        level = stepper.step(step, later)
        if not steps.accepts(step, level):
            stepper.undo()
            continue
        driver.watch(step.t, level.y)
        yield level
        later = level
        if report is not None:
            report(f"steps on {driver.space.size:,} points", 1 - step.t / steps.end)
