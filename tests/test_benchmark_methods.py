"""The benchmark's rivals must solve the same equations, and its search must find settings that do."""

import math

import numpy as np
import pytest

import bsdelab
from benchmarks.methods import METHODS
from benchmarks.search import Search

VALUE = 1 / (1 + math.exp(-1))
EXACT = {
    "logistic": (0.5, [0.25]),
    "logistic-2d": (0.5, [0.25 / math.sqrt(2)] * 2),
    "zhao-fu-zhou": (VALUE, [VALUE**2 * (1 - VALUE)]),
}


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, "expert lines") for name in EXACT),
        *((name, "plain lines") for name in ("logistic", "zhao-fu-zhou")),
        ("logistic", "Crank–Nicolson"),
    ],
)
def test_the_search_brings_a_method_within_the_tolerance(name, method):
    problem, (solve,) = bsdelab.Problem.load(name), METHODS[method].values()

    def error(*settings):
        Y0, Z0 = solve(problem, *settings)
        return max(abs(Y0 - EXACT[name][0]), math.dist(np.atleast_1d(Z0), EXACT[name][1]))

    knobs = Search(error, len(EXACT[name][1])).best(1e-4)
    assert 1e-6 < error(knobs.points, knobs.radius, knobs.effort) <= 1e-4
