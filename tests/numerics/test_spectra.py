import numpy as np
import pytest

from bsdelab.numerics.spectra import Spectrum, has_kink

X = np.linspace(-10, 10, 4096)
NORMAL = np.exp(-(X**2) / 2)


def spectrum(values):
    return Spectrum(values, NORMAL, X[1] - X[0])


@pytest.mark.parametrize("count", [2048, 4096, 5001])
def test_kinks_and_jumps_are_told_from_smooth_data(count):
    x = np.linspace(-4, 4, count)
    for smooth in (0 * x, np.exp(2 * x), np.sin(40 * x), 1e200 * np.tanh(5 * x)):
        assert not has_kink(smooth)
    for rough in (abs(x - 0.3), x > 1, 1 + 1e-4 * abs(x), np.where(x > 0, 1, np.nan)):
        assert has_kink(rough)
        assert has_kink(np.array([np.cos(x), rough]))


def test_a_kink_is_judged_against_what_it_is_added_to():
    assert spectrum(1e-9 * abs(X)).has_kink()
    assert not spectrum(1e-9 * abs(X)).has_kink(added_to=1.0)


def test_a_constant_has_the_spectrum_of_the_window():
    found = spectrum(np.full(len(X), 3.0))
    np.testing.assert_allclose(found.envelope, 3 * np.exp(-(found.waves**2) / 2), atol=1e-8)
    assert found.aliased(2 * np.pi / found.waves[5]) == pytest.approx(3 * np.exp(-(found.waves[5] ** 2) / 2))


def test_the_variances_of_a_wave_add_up_to_half_its_squared_amplitude():
    assert spectrum(3 * np.cos(20 * X)).variances().sum() == pytest.approx(4.5)


def test_a_jump_is_aliased_in_proportion_to_the_spacing():
    # The transform of a unit jump at 0 is the window's density there, over the wave number.
    assert spectrum(X > 0).aliased(0.1) == pytest.approx(0.1 / (2 * np.pi) ** 1.5, rel=0.02)


def test_the_spacing_for_a_wave_is_that_at_which_the_stencil_errs_as_asked():
    spacing = spectrum(2 * np.cos(100 * X)).spacing_for(1e-8, 4)
    assert np.sin(100 * spacing / 2) ** 8 == pytest.approx(1e-8, rel=0.05)
