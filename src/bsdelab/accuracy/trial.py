"""One run with adaptive steps on one space, as refinement compares them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import EXACT, MeasuredSpace
from bsdelab.expectations.method import Method
from bsdelab.problems.equation import InZ
from bsdelab.stepping.adaptive import AdaptiveSteps, ErrorNorm, Stride
from bsdelab.stepping.dates import before_date
from bsdelab.stepping.driver import Diverged, LinearisedDriver
from bsdelab.stepping.intervals import Interval, intervals_of
from bsdelab.stepping.loop import Level, as_stated, sweep
from bsdelab.stepping.obstacles import reflection_for

# Counted work of a step, beyond the space's own: for Python, and for each node. Choosing it doubles that.
_STEP_WORK, _NODE_WORK = 8e-5, 4e-8
# So many array operations of the driver take as long as the rest of a step's Python.
_OPERATIONS = 50
# y is set aside each time that so large a share of T has passed, for the checks on what a grid resolves.
_SNAPSHOT_SHARE = 0.3

Schedule = Sequence[Sequence[Stride]]


class Control(NamedTuple):
    """The error that a step may make is rtol times the size of y, which counts as at least `least_size`."""

    rtol: float
    least_size: float


@dataclass
class Trial:
    space: MeasuredSpace
    # See MeasuredSpace.at_start.
    values: Array
    schedule: Schedule
    times: list[float]
    # From t = 0 on; on the window, and only the first unless all are kept.
    levels: list[Level]
    snapshots: list[tuple[float, Array]]
    # The greatest mean of |y|, and of how far it left the driver's domain.
    size: float
    excursion: float
    work: float


class Trials:
    """Makes them, and counts their work."""

    def __init__(self, method: Method, is_stored: bool = False) -> None:
        self.is_stored = is_stored
        self.method, self.equation, self.intervals = method, method.equation, _intervals(method)
        self.work, self.limit, self.evaluations = 0.0, math.inf, 0

    def run(
        self, space: MeasuredSpace, control: Control | None, schedule: Schedule = (), keeps_all: bool = False
    ) -> Trial:
        """With both a control and a schedule, it keeps to the schedule while it can."""
        started, space.allowance = space.work, space.work + self.limit - self.work
        try:
            return self._run(space, control, schedule, keeps_all)
        finally:
            self.work, space.allowance = self.work + space.work - started, math.inf

    def _run(
        self, space: MeasuredSpace, control: Control | None, schedule: Schedule, keeps_all: bool
    ) -> Trial:
        T, started = self.equation.T, space.work
        y, z = space.terminal()
        driver = LinearisedDriver(self.equation.driver, space, (y, z), lambda: math.inf)
        norm = control and ErrorNorm(space, *control, self.equation.is_linear)
        step_work = (_STEP_WORK + space.entry_work * space.size * (1 + len(z))) * (1 + (not schedule))
        step_work += (
            self.equation.driver.operations * (_STEP_WORK + _NODE_WORK * space.size * 5) / _OPERATIONS
        )
        taken, times, levels, snapshots = [], [T], list[Level](), [(T, y)]
        # No faster change is on the grid than diffusion across one cell.
        briefest = 0.25 / space.z_gain**2 if self.is_stored else None
        try:
            for interval, laid in zip(self.intervals, schedule or [()] * len(self.intervals), strict=True):
                if interval.ends_on_date:
                    y, z = before_date(self.equation, space, interval.end, y)
                driver.terminal = y, z
                steps = AdaptiveSteps(
                    interval, T, driver, norm, laid, self.equation.in_z is InZ.CURVED, briefest
                )
                reflection = reflection_for(self.equation, driver, steps, keeps_all)
                for level in sweep(
                    driver, space, steps, EXACT, lambda i, t: driver.terminal, reflection=reflection
                ):
                    i, t, y, z = level[:4]
                    space.spend(step_work)
                    times += [t] * (i < 0)
                    if keeps_all and (i < 0 or not levels):
                        levels.append(as_stated(self.equation, space, level).stored(space))
                    if t < snapshots[-1][0] - _SNAPSHOT_SHARE * T:
                        snapshots.append((t, y))
                taken.append(steps.taken)
        except Diverged:
            self._blame(driver, times[-1])
            raise
        finally:
            self.evaluations += driver.evaluations
        level = as_stated(self.equation, space, level)
        if not np.isfinite(values := space.at_start(y, level.z)).all():
            raise Diverged("the iterate overflows")
        levels = [level.stored(space)._replace(i=0, t=0.0), *levels[-2::-1]]
        work, snapshots = space.work - started, [*snapshots[1:], (0.0, y)]
        return Trial(
            space, values, taken, times[::-1], levels, snapshots, driver.largest, driver.excursion, work
        )

    def _blame(self, driver: LinearisedDriver, t: float) -> None:
        """Raise if the run stopped where the driver is undefined even at the terminal data."""
        space, T, f = driver.space, self.equation.T, self.equation.driver
        assert isinstance(space, MeasuredSpace)
        y, z = self.equation.terminal.defined(T, space.points(T), space.needed), space.terminal()[1]
        t = max(t - 1e-6 * T, 0.0)
        x = space.points(t)
        # Averaging ripples z about 0, where the driver's domain may end.
        f.defined(t, x, space.needed & ~np.isfinite(f(t, x, y, np.abs(z) + 1e-300)), y, z)


@lru_cache(maxsize=32)
def _intervals(method: Method) -> list[Interval]:
    return intervals_of(method)


def halved(schedule: Schedule) -> Schedule:
    return [[s._replace(level=s.level + 1) for s in strides for _ in range(2)] for strides in schedule]
