"""A stepper, steps and a driver that the package knows nothing of, through the unchanged march."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import norm

from bsdelab import Problem
from bsdelab.expectations import table
from bsdelab.expectations.interface import Step
from bsdelab.expectations.method import Goal
from bsdelab.problems.problem import equation_of
from bsdelab.stepping.driver import Driver
from bsdelab.stepping.loop import Level, Stepper, Steps, march


class EqualSteps(Steps):
    def __init__(self, start, end, n, ends_on_date=False):
        self.times, self.end, self.ends_on_date = np.linspace(end, start, n + 1), end, ends_on_date

    def __iter__(self):
        return (Step(0, t, later - t) for later, t in pairwise(self.times))


class Heun(Stepper):
    """The Runge–Kutta scheme of two stages, with Z as the gradient."""

    def step(self, step, later):
        y, f = self.driver.space.mean(np.vstack([later.y, later.f]), step.t, step.h)[:, None]
        predicted = self.level(step.t, y + step.h * f)
        return self.level(step.t, y + step.h / 2 * (f + predicted.f))

    def level(self, t, y):
        z = self.driver.space.z_from(t, y[0])[None]
        return Level(t, y, z, self.driver.values(t, y, z))


def space_of(problem):
    return table.method_for(equation_of(problem), table.GRID).first(Goal(1e-12, True)).space()


def at_start(driver, periods, stepper_for):
    *_, last = march(driver, periods, stepper_for)
    return [driver.space.at_start(y, z)[0, 0, 0] for y, z in zip(last.y, last.z, strict=True)]


def test_it_has_its_order():
    driver = Driver(space_of("logistic"))
    coarse, fine = (
        at_start(driver, [EqualSteps(0, 1, n)], lambda _: Heun(driver))[0] - 0.5 for n in (64, 128)
    )
    assert math.log2(coarse / fine) == pytest.approx(2, abs=0.1)


def test_the_march_takes_it_across_an_event():
    event = {"at": 0.5, "y": "max(y, 1)"}
    driver = Driver(space_of(Problem(T=1, x0=0, driver=0, terminal="x", events=[event])))
    periods = [EqualSteps(0.5, 1, 2), EqualSteps(0, 0.5, 2, ends_on_date=True)]
    deviation = math.sqrt(0.5)
    exact = norm.cdf(1 / deviation) + deviation * norm.pdf(1 / deviation)
    assert at_start(driver, periods, lambda _: Heun(driver)) == pytest.approx([exact], abs=1e-9)
