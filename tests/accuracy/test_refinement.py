"""Comparison and refinement, on a method whose error is known: it adds 4^-level to Y0 in each direction."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest

from bsdelab import Problem
from bsdelab.accuracy.comparison import add_error_in_time, compare
from bsdelab.accuracy.refinement import Limit, Refinement
from bsdelab.accuracy.trial import Control, Trials
from bsdelab.expectations.interface import Space
from bsdelab.expectations.method import Direction, Load, Method, Resolution
from bsdelab.problems.problem import equation_of

EXACT = math.exp(-1)


class Point(Space):
    squared_depth = np.ones(1)

    def __init__(self, equation, error):
        self.equation, self.error = equation, error

    def points(self, t):
        return [np.zeros(1)]

    def mean(self, rows, t, h):
        return rows

    def z_from(self, t, y):
        return 0 * y[None]

    def at_start(self, y, z):
        return np.array([y + self.error, z[0]])[..., None].repeat(3, axis=2)


@dataclass(frozen=True)
class Levels(Resolution):
    equation: object
    levels: tuple
    best_gain: float | None = None
    most: int = 30
    hidden: float = 0.0
    size = 1
    accuracy = 1e-9

    @property
    def directions(self):
        return [Direction(name, "", self.best_gain) for name in ("first", "second")]

    def moved(self, levels, accuracy=None):
        levels = tuple(np.add(self.levels, levels).tolist())
        return replace(self, levels=levels) if max(levels) <= self.most else None

    def space(self):
        return Point(self.equation, sum(4.0**-level for level in self.levels))

    def memory(self, load):
        return max(self.levels)

    def unseen(self, space, k, Y0, fields):
        return np.full((2, 2), self.hidden)


class Decay(Method):
    def first(self, goal):
        raise AssertionError("each test has its own")

    def samples(self, t, count, radius):
        return [np.zeros(count)]


METHOD = Decay(equation_of(Problem(T=1, x0=0, driver="-y", terminal=1)))


def compared(**options):
    trials = Trials(METHOD)
    return trials, compare(trials, Levels(METHOD.equation, (3, 6), **options), Control(1e-5, 1), None, [0, 0])


def refined(tol, memory=100, budget=60.0, **options):
    first = Levels(METHOD.equation, (3, 14), **options)
    refinement = Refinement(METHOD, first, lambda found: tol, Load(1), memory, 1e-5)
    return refinement.settle(budget, 60.0), refinement.best


@pytest.mark.parametrize("best_gain", [None, 4.0])
def test_each_probe_shows_its_own_error_and_corrects_the_answer(best_gain):
    _, found = compared(best_gain=best_gain)
    left = 4.0 ** -np.array([4, 7])
    assert found.values[0, 0] - found.base.values[0, 0, 0] == pytest.approx(-3 * left.sum())
    assert (left <= found.errors[:2, 0, 0]).all() and (found.errors[:2, 0, 0] <= 13 * left).all()
    assert found.unsettled.name == "first"


def test_halving_the_steps_bounds_their_error():
    trials, found = compared()
    found.tol = 1.0
    add_error_in_time(trials, found)
    error = abs(found.values[0, 0] - 4.0**-4 - 4.0**-7 - EXACT)
    assert 0 < error <= found.in_time[0, 0] < 1e-5


@pytest.mark.parametrize("tol", [1e-4, 1e-7])
def test_only_the_direction_that_errs_is_refined(tol):
    limit, best = refined(tol)
    assert limit is None and abs(best.values[0, 0] - EXACT) <= best.estimate.max() <= tol
    assert best.resolution.levels[1] == 14 and 4.0 ** -best.resolution.levels[0] > tol / 200


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"memory": 14, "tol": 1e-11}, Limit.MEMORY),
        ({"budget": 0.01}, Limit.WORK),
        ({"hidden": 1e-3}, Limit.SIZE),
    ],
)
def test_it_says_what_stopped_it_and_keeps_an_honest_answer(options, expected):
    limit, best = refined(**{"tol": 1e-7} | options)
    assert limit is expected and abs(best.values[0, 0] - EXACT) <= best.estimate.max() + 1e-5
