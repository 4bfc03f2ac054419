import math

import numpy as np
import pytest

from bsdelab import Problem
from bsdelab.accuracy.trial import Control, Trials, halved
from bsdelab.expectations import table
from bsdelab.expectations.method import Goal
from bsdelab.problems.problem import equation_of
from bsdelab.stepping.driver import Diverged


def trial(driver, rtol, T=1, schedule=()):
    """Of an equation without x, which is an ODE from y = 1."""
    method = table.method_for(equation_of(Problem(T=T, x0=0, driver=driver, terminal=1)), table.GRID)
    with np.errstate(all="ignore"):
        return Trials(method).run(method.first(Goal(1e-6)).space(), rtol and Control(rtol, 1e-3), schedule)


@pytest.mark.parametrize("rtol", [1e-5, 1e-8, 1e-11])
def test_the_error_follows_rtol_at_the_cost_of_few_steps(rtol):
    found = trial("-y^2", rtol)
    assert found.values[0, 0, 0] == pytest.approx(1 / 2, abs=10 * rtol) and len(found.times) < 120


def test_a_schedule_is_repeated_and_halved():
    first = trial("-y^2", 1e-5)
    again, half = (trial("-y^2", None, schedule=each) for each in (first.schedule, halved(first.schedule)))
    assert again.times == first.times == pytest.approx(half.times[::2])
    assert again.values == pytest.approx(first.values, abs=1e-13)


def test_a_stiff_driver_turns_to_bdf():
    found = trial("-1e6*(y - cos(t - 1))", 1e-7)
    assert found.schedule[0][-1].is_stiff and len(found.times) < 200
    assert found.values[0, 0, 0] == pytest.approx(math.cos(1) + math.sin(1) / 1e6, abs=1e-6)


def test_steps_land_on_a_break_and_do_not_skip_a_brief_source():
    found = trial("(t < 0.3) + exp(-((t - 0.7)/1e-3)^2)/1e-3", 1e-7)
    assert min(abs(t - 0.3) for t in found.times) < 1e-12
    assert found.values[0, 0, 0] == pytest.approx(1.3 + math.sqrt(math.pi), abs=1e-4)


def test_a_blow_up_is_placed_in_time():
    with pytest.raises(Diverged) as raised:
        trial("y^2", 1e-7, T=1.5)
    assert raised.value.t == pytest.approx(0.5, abs=1e-4)
