"""`paths` and `evaluate` with jumps, against moments and closed forms."""

import math

import numpy as np
import pytest

import bsdelab
from bsdelab import Problem


def solved(**keys):
    return bsdelab.solve(Problem(**{"T": 1, "x0": 0, "driver": 0} | keys), tol=1e-2, keep="all")


def assert_mean(samples, exact):
    samples = np.asarray(samples)
    assert abs(samples.mean() - exact) < 3.5 * samples.std() / len(samples) ** 0.5


@pytest.mark.parametrize(
    ("density", "variance", "third_moment"),
    [
        ("2*norm.pdf((J - 0.1)/0.3)/0.3", 2 * (0.1**2 + 0.3**2), 2 * (0.1**3 + 3 * 0.1 * 0.3**2)),
        # The jumps that are too small to draw hold about half of this variance.
        (
            "0.05*exp(-4*abs(J))*(J > 0)/abs(J)^2.9",
            0.05 * math.gamma(0.1) / 4**0.1,
            0.05 * math.gamma(1.1) / 4**1.1,
        ),
    ],
)
def test_paths_have_the_moments_of_the_compensated_jumps(density, variance, third_moment):
    run = solved(diffusion=0.3, terminal="sin(x)", jumps={"size": "J", "density": density})
    paths = bsdelab.paths(run, 2000, t=[0, 0.5, 1])
    for power, exact in enumerate([0, 0.09 + variance, third_moment], start=1):
        assert_mean(paths.X[:, -1] ** power, exact)
    assert_mean(paths.Y[:, 1], run.Y0.item())


def test_a_jump_over_the_barrier_stops_the_path_where_it_lands():
    """X rests at 1 until a jump of exponential size takes it out, and then lies 1/2 below 0 on average."""
    jumps = {"size": "-1 - J", "density": "2*exp(-2*abs(J))*(J > 0)"}
    run = solved(x0=1, drift=-1.5, diffusion=0, terminal=0, domain=[0, 3], boundary="-x", jumps=jumps)
    paths = bsdelab.paths(run, 2000, t=[0, 1])
    has_left = np.isfinite(paths.exit_time.values)
    assert_mean(has_left, 1 - math.exp(-1))
    assert_mean(paths.X[has_left, -1], -0.5)
    np.testing.assert_allclose(paths.Y[has_left, -1], -paths.X[has_left, -1])
    np.testing.assert_allclose(paths.X[~has_left, -1], 1)


def test_an_event_moves_what_the_jumps_have_moved():
    run = solved(diffusion=0.3, terminal="sin(x)", jumps={"size": 0.5}, events={"at": 0.5, "x": "2*x"})
    assert_mean(bsdelab.paths(run, 2000, t=[0, 1]).X[:, -1] ** 2, (0.09 + 0.25) * (4 + 1) / 2)


def test_u_t_has_the_jumps_and_the_integral():
    """The driver doubles the rate, and leaves the compensator as it is."""
    run = solved(diffusion=0.3, terminal="sin(x)", driver="integral(U)", jumps={"size": 0.5})
    exponent = -0.045 + 2 * (np.exp(0.5j) - 1) - 0.5j
    found, wave = bsdelab.evaluate(run, 0.5, 0.2), np.exp(0.2j + exponent / 2)
    assert [found.y, found.u_t] == pytest.approx([wave.imag, (-exponent * wave).imag], abs=5e-3)
