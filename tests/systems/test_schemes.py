"""Named schemes on systems keep their orders, in each unknown."""

import numpy as np
import pytest

import bsdelab
from bsdelab import Problem

# Two regimes, whose drivers read each other's y and z.
REGIMES = {
    "slow": {"diffusion": "0.6", "driver": "fast*z - y^3 + z_fast/2", "solution": "sin(x + t)"},
    "fast": {
        "drift": "-x/2",
        "diffusion": "1",
        "driver": "slow - y + z_slow*z/3",
        "solution": "cos(x)*(1 + t)",
    },
}
COMMON = {name: {key: own[key] for key in ("driver", "solution")} for name, own in REGIMES.items()}


def rates(system, scheme, ns=(16, 32), **settings):
    problem = Problem(T=1, x0=0.2, manufactured=True, system=system)
    coarse, fine = (bsdelab.solve(problem, scheme, n=n, **settings) for n in ns)
    return np.log2([coarse[name] / fine[name] for name in ("E_Y", "E_Z")]) / 2


@pytest.mark.parametrize(
    ("system", "scheme", "settings", "order"),
    [
        (REGIMES, "AMB", {"r": 2}, 3),
        (COMMON, "BDF", {"r": 2, "start": "computed"}, 2),
        (COMMON, "PC", {"r": 1, "K": 5}, 2),
        (COMMON, "rk4", {}, 4),
        (COMMON, "AMB", {"r": 1, "expectations": "trains"}, 2),
    ],
)
def test_the_global_errors_fall_with_the_order(system, scheme, settings, order):
    assert rates(system, scheme, **settings) == pytest.approx(np.full((2, 2), order), abs=0.35)


def test_regression_has_each_unknown_within_its_noise():
    system = {"price": {"driver": "-y/2", "terminal": "x^2"}, "fee": {"driver": "price", "terminal": 0}}
    run = bsdelab.solve(Problem(T=1, x0=1, system=system), "AMB", r=1, n=8, samples=2000)
    known = [2 * np.exp(-0.5), 4 * (1 - np.exp(-0.5))]
    assert (np.abs(run.Y0 - known) < run.Y0_space_error + 2e-3).all()
    assert run.Z0.values == pytest.approx(known, abs=0.05)


def test_a_tied_obstacle_converges_with_a_named_scheme():
    system = {
        "idle": {"driver": 0, "obstacle": "working - 0.1"},
        "working": {"driver": "x", "obstacle": "idle - 0.2"},
    }
    run = bsdelab.solve(
        Problem(T=1, x0=0, terminal=0, system=system),
        "AMB",
        r=1,
        n=100,
        diagnostics=False,
        grid={"points": 401},
    )
    assert run.Y0.values == pytest.approx([0.1577548, 0.1134491], abs=1e-4)
    assert np.isfinite(run.exercise_boundary.isel(edge=0)).all()


def test_an_explicit_scheme_is_warned_of_a_stiff_coupling():
    system = {
        "a": {"driver": "12*(b - y)", "terminal": 1},
        "b": {"driver": "12*(a - y)", "terminal": 1.000001},
    }
    with pytest.warns(bsdelab.BsdeWarning, match="unstable"):
        bsdelab.solve(Problem(T=1, x0=0, system=system), "ABB", r=1, n=8)
