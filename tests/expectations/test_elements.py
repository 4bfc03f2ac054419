import math

import numpy as np
import pytest
from scipy.stats import norm

from bsdelab import Problem
from bsdelab.expectations import table
from bsdelab.expectations.elements.basis import DEGREE, Basis, times, transposed
from bsdelab.expectations.elements.radau import STAGES, RadauStep
from bsdelab.expectations.method import Goal
from bsdelab.numerics.quadrature import Sampled
from bsdelab.problems.problem import equation_of

BASIS = Basis(np.array([0, 0.1, 0.45, 0.6, 1]))


def test_polynomials_of_the_degree_are_exact():
    y, between = BASIS.x**DEGREE, np.linspace(0, 1, 23)
    assert BASIS.interpolated(y, between) == pytest.approx(between**DEGREE, abs=1e-14)
    assert times(BASIS.first, y[None])[0] == pytest.approx(DEGREE * BASIS.x ** (DEGREE - 1), abs=1e-11)
    second = DEGREE * (DEGREE - 1) * BASIS.x ** (DEGREE - 2)
    assert times(BASIS.second, y[None])[0, :-1] == pytest.approx(second[:-1], abs=1e-9)


def test_the_transposed_bands_are_those_of_the_transposed_matrix():
    unit = np.eye(len(BASIS.x))
    assert times(transposed(BASIS.first), unit) == pytest.approx(times(BASIS.first, unit).T)


def test_a_projected_jump_has_the_moments_of_the_jump():
    y = BASIS.projected(lambda x: Sampled(1.0 * (x > 0.3), [x - 0.3]), BASIS.mass, 1e-13)
    moments = [BASIS.mass @ (y * BASIS.x**k) for k in range(DEGREE)]
    assert moments == pytest.approx([(1 - 0.3 ** (k + 1)) / (k + 1) for k in range(DEGREE)], abs=1e-11)


def test_a_step_of_radau_damps_a_wave_at_its_rate():
    step = RadauStep(BASIS.second[None], 0.01, [0, len(BASIS.x) - 1])
    wave = np.sin(np.pi * BASIS.x)
    found = step(wave[None], np.zeros((1, len(STAGES), 2)))[0]
    assert found == pytest.approx(math.exp(-0.01 * np.pi**2) * wave, abs=1e-9)


@np.errstate(all="ignore")
def test_the_stopped_mean_is_that_of_the_reflection_principle():
    problem = Problem(T=1, x0=0, driver=0, terminal=0, domain=[-1, "inf"], boundary=1)
    space = table.method_for(equation_of(problem), table.ELEMENTS).first(Goal(1e-9, True)).space()
    found = space.stopped(space.terminal()[0][None], 0.0, 1.0, paid=1, pieces=16)[0]
    assert found == pytest.approx(2 * norm.cdf(-1 - space.x), abs=1e-7)
