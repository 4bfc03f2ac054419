"""A trial: one run with adaptive steps on one space. Refinement compares them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.implicit import ImplicitSpace, SolvedSpace, SplitSpace
from bsdelab.expectations.interface import EXACT, Space
from bsdelab.expectations.method import Method
from bsdelab.problems.systems.system import System
from bsdelab.stepping.driver import ControlledDriver, Diverged
from bsdelab.stepping.loop import march
from bsdelab.stepping.multistep import alternating, backward_differences
from bsdelab.stepping.multistep.adaptive import AdaptiveSteps, Stride
from bsdelab.stepping.multistep.error_norm import ErrorNorm
from bsdelab.stepping.multistep.obstacles import multistep_for
from bsdelab.stepping.periods import periods_of
from bsdelab.stepping.storing import StoredLevel, stated_z, stored
from bsdelab.stepping.unknowns import start_of_all

# The counted work of a step in Python, in about seconds, beyond the space's own. Choosing it doubles that.
_STEP_WORK = 8e-5
# Each further process of a system adds this share of a step's work.
_SHARE_OF_A_MOVER = 0.4
# The counted work of one array operation of the driver in a step, in Python.
_OPERATION_WORK = 1.6e-6
# Each such operation adds this work for each node.
_NODE_WORK = 4e-9
# A system of up to so many unknowns has the limits on work of one.
_UNKNOWNS_AT_ONE_LIMIT = 4
# With up to so many periods, y is set aside at the start of each, so that a brief one is checked too.
_MOST_CHECKED_PERIODS = 24
# Y is on an obstacle if it is nearer to that than this share of its distance beside x0.
_IN_CONTACT = 0.02

# The strides of each period.
Schedule = Sequence[Sequence[Stride]]


class Control(NamedTuple):
    """The error that a step may make is rtol times the size of y, which counts as at least `least_size`."""

    rtol: float
    least_size: float


@dataclass
class Trial:
    space: Space
    # See Space.at_start. The points of each unknown come in turn.
    values: Array
    schedule: Schedule
    times: list[float]
    # From t = 0 on; only the first, unless all are kept.
    levels: list[list[StoredLevel]]
    # (t, y), at a few times from T backwards.
    snapshots: list[tuple[float, Array]]
    # The greatest mean of |y|, and of how far it left the driver's domain.
    size: float
    excursion: float
    work: float
    # By point: how far Y may lie off an obstacle that these steps have put it on.
    near_contact: Array


class Trials:
    """Makes them, and counts their work. If the answer `is_stored`, steps suit interpolation in time."""

    def __init__(self, method: Method, is_stored: bool = False, limit: float = math.inf) -> None:
        self.method, self.equation, self.is_stored = method, method.equation, is_stored
        self.work, self.limit, self.evaluations = 0.0, limit, 0
        # Its work is counted in so many seconds, so that every limit grows with a large system.
        self.unit = max(len(self.equation.unknowns) / _UNKNOWNS_AT_ONE_LIMIT, 1)
        # The most work for a trial that chooses its steps, and the last such trial that got through.
        self.most_for_a_base = math.inf
        self.last_base: Trial | None = None

    def run(
        self, space: Space, control: Control | None, schedule: Schedule = (), keeps_all: bool = False
    ) -> Trial:
        """With both a control and a schedule, it keeps to the schedule while its steps pass the control."""
        left = min(self.limit - self.work, math.inf if schedule else self.most_for_a_base)
        started, space.allowance = space.work, space.work + left * self.unit
        try:
            found = self._run(space, control, schedule, keeps_all)
            self.last_base = self.last_base if schedule else found
            return found
        finally:
            self.work, space.allowance = self.work + (space.work - started) / self.unit, math.inf

    def _run(self, space: Space, control: Control | None, schedule: Schedule, keeps_all: bool) -> Trial:
        T, started, periods = self.equation.T, space.work, periods_of(self.method)
        norm = control and ErrorNorm(space, _looseness(space) * control.rtol, control.least_size)
        driver = ControlledDriver(space)
        step_work = self._work_of_step(space, is_chosen=not schedule)
        steps = [
            AdaptiveSteps(period, driver, norm, strides, self.is_stored)
            for period, strides in zip(periods, schedule or [()] * len(periods), strict=True)
        ]
        times, levels, snapshots = list[float](), list[list[StoredLevel]](), list[tuple[float, Array]]()
        starts = {period.start for period in periods[-_MOST_CHECKED_PERIODS:]}
        try:
            for level in march(
                driver, steps, lambda each: multistep_for(driver, each, EXACT, None, keeps_all)
            ):
                space.spend(step_work)
                times.append(level.t)
                if keeps_all or level.t == 0:
                    levels.append(stored(space, level))
                last_snapshot = snapshots[-1][0] if snapshots else T
                if level.t in starts or level.t < last_snapshot - space.snapshot_share * T:
                    snapshots.append((level.t, level.y))
        except Diverged:
            for part in dict.fromkeys(space.parts):
                self._blame(part, times[-1] if times else T)
            raise
        finally:
            self.evaluations += driver.evaluations
        if not np.isfinite(at_start := start_of_all(space, level.y, stated_z(space, level))).all():
            raise Diverged("the iterate overflows")
        taken, work = [each.taken for each in steps], (space.work - started) / self.unit
        return Trial(
            space,
            at_start,
            taken,
            times[::-1],
            levels[::-1],
            snapshots,
            driver.largest,
            driver.excursion,
            work,
            _near_contact(space, level.y),
        )

    def _work_of_step(self, space: Space, is_chosen: bool) -> float:
        """Beyond what the space counts itself."""
        equation, values = self.equation, space.size * len(space.parts)
        in_python = _STEP_WORK * (1 + _SHARE_OF_A_MOVER * (len(space.sharing) - 1))
        of_scheme = in_python + space.entry_work * values * (1 + equation.d)
        operations = sum(own.driver.operations for own in equation.unknowns)
        of_driver = equation.driver.operations * _OPERATION_WORK + _NODE_WORK * space.size * operations
        return of_scheme * (2 if is_chosen else 1) + of_driver

    def _blame(self, space: Space, t: float) -> None:
        """Raise if the run stopped just before t since the driver is undefined even at the terminal data."""
        equation, T = space.equation, self.equation.T
        if isinstance(self.equation, System):
            equation = self.equation.beside_terminals(self.equation.unknowns.index(equation))
        t = max(t - 1e-6 * T, 0.0)
        f, g, x = equation.driver, equation.terminal, space.points(t)
        if self.equation.stated.coupling and g.is_formula:
            # Such a driver may need the second derivatives too.
            self.equation.driver_on(g, t, np.array(x), space.needed)
            return
        y, z = g.defined(T, space.points(T), space.needed), space.terminal()[1]
        # Averaging ripples z about 0, where the driver's domain may end.
        f.defined(t, x, space.needed & ~np.isfinite(f(t, x, y, np.abs(z) + 1e-300)), y, z)


def _looseness(space: Space) -> float:
    """How much more than rtol a step may seem to err by."""
    if isinstance(space, SplitSpace):
        return alternating.LOOSENESS
    return backward_differences.LOOSENESS if isinstance(space, SolvedSpace) else 1


def halved(schedule: Schedule) -> Schedule:
    """With two steps in place of each."""
    return [
        [each._replace(halvings=each.halvings + 1) for each in strides for _ in range(2)]
        for strides in schedule
    ]


def _near_contact(space: Space, y: Array) -> Array:
    """Steps that watch an obstacle only on their dates may all put a free boundary on the wrong side of x0.

    No gap shows that. Y is then no further from the obstacle than it is beside x0.
    """
    conditions, x = space.equation.conditions, space.points(0.0)
    if not conditions.obstacles or isinstance(space, ImplicitSpace):
        return np.zeros(1)
    lower, upper = conditions.bounds_on(0.0, x, space.needed, y, conditions.bounds(0.0, x, space.needed))
    distances = np.nan_to_num(np.minimum(y - lower, upper - y), posinf=0)
    no_z = np.zeros((len(y), space.equation.d, y.shape[1]))
    found = np.abs(start_of_all(space, distances, no_z)[0])
    beside = found[:, 1:].max(axis=1)
    return np.where(found[:, 0] < _IN_CONTACT * beside, beside, 0)
