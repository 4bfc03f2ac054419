import math

import numpy as np
import pytest
from scipy.integrate import quad

from bsdelab.numerics.quadrature import Sampled, cell_moments, series


def integrals(function, gaps=(), cells=3, weight=np.ones_like, **options):
    def sample(lines, positions):
        return Sampled(function(positions.ravel()), [gap(positions.ravel()) for gap in gaps])

    return cell_moments(sample, (1, cells), 1.0, 1e-13, **options)[0, :, 0] @ series(weight)


@pytest.mark.parametrize("is_named", [True, False])
@pytest.mark.parametrize("place", np.random.default_rng(0).uniform(0, 3, 4))
def test_a_kink_and_a_jump_anywhere_in_a_cell(place, is_named):
    gaps = [lambda x: x - place] * is_named
    assert integrals(lambda x: np.abs(x - place), gaps).sum() == pytest.approx(
        (place**2 + (3 - place) ** 2) / 2, abs=1e-11
    )
    assert integrals(lambda x: 1.0 * (x > place), gaps).sum() == pytest.approx(3 - place, abs=1e-10)


def test_the_moments_give_the_integral_against_a_smooth_weight():
    found = integrals(lambda x: np.sqrt(np.abs(x - 0.3)), cells=1, weight=np.exp)
    exact, _ = quad(lambda x: math.sqrt(abs(x - 0.3)) * math.exp(x), 0, 1, points=[0.3], epsabs=1e-13)
    assert found == pytest.approx([exact], abs=1e-10)


def test_a_window_between_the_samples_is_found_by_its_gaps():
    gaps = [lambda x: x - 1.4001, lambda x: x - 1.4003]
    found = integrals(lambda x: 1.0 * (gaps[0](x) > 0) * (gaps[1](x) < 0), gaps)
    assert found == pytest.approx([0, 2e-4, 0], abs=1e-11)


def test_a_pole_is_raised():
    with pytest.raises(ZeroDivisionError):
        integrals(lambda x: 1 / np.abs(x - math.sqrt(2)), pole=ZeroDivisionError())
