"""One scheme on one problem, one time grid and one space."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from bsdelab.accuracy.automatic import size_of_solution
from bsdelab.expectations.method import Resolution
from bsdelab.runs.outcome import Findings, Outcome
from bsdelab.runs.request import Case
from bsdelab.stepping.driver import Driver
from bsdelab.stepping.loop import Level, Stepper, march
from bsdelab.stepping.multistep.obstacles import multistep_for
from bsdelab.stepping.multistep.starts import starting_values
from bsdelab.stepping.multistep.stepper import Multistep, Values
from bsdelab.stepping.multistep.time_grids import TimeGrid
from bsdelab.stepping.runge_kutta.stepper import runge_kutta_for


class Run:
    def __init__(self, case: Case, resolution: Resolution) -> None:
        assert case.scheme is not None
        self.case, self.equation, self.scheme, self.law = case, case.method.equation, case.scheme, case.law
        self.times, self.periods = case.time_grids()
        # The length of each step. Differences of the times would lose the digits of the shortest.
        self.h = np.concatenate([period.lengths for period in self.periods[::-1]])
        self.n, self.space = len(self.h), resolution.space()
        self.driver = Driver(self.space, partial(size_of_solution, case.method, resolution))
        findings = [Findings() for _ in self.equation.unknowns]
        self.outcome = Outcome(
            case.scheme, case.settings, resolution, self.times, float(self.h.max()), findings
        )

    def starting_values(self, steps: TimeGrid) -> Values | None:
        return starting_values(self.case.settings.start, self.driver, self.scheme, steps, self.law)

    def stepper_for(self, steps: TimeGrid) -> Multistep:
        return self.stepper_from(steps, self.starting_values(steps))

    def stepper_from(self, steps: TimeGrid, given: Values | None) -> Multistep:
        if self.scheme.has_stages:
            return runge_kutta_for(self.driver, steps, self.law)
        return multistep_for(self.driver, steps, self.law, given)

    def levels(self, stepper_for: Callable[[TimeGrid], Stepper]) -> Iterator[tuple[int, Level]]:
        """Each with its index, from n down."""
        return zip(range(self.n, -1, -1), march(self.driver, self.periods, stepper_for), strict=True)
