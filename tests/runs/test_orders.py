import math

import numpy as np
import pytest
from experiments import stability, truncation

import bsdelab


def rates(problem, scheme, ns=(64, 128), measures=("E_Y", "E_Z"), solve=bsdelab.solve, **arguments):
    coarse, fine = (solve(problem, scheme=scheme, n=n, **arguments) for n in ns)
    for measure in measures:
        assert fine[f"{measure}_space_error"] < math.sqrt(fine[measure]) / 10
    return np.array([math.log(coarse[m] / fine[m]) / math.log(ns[1] / ns[0]) / 2 for m in measures])


FAMILIES = [
    (name, r, r + gain)
    for name, gain in {"AMB": 1, "PC": 1, "ABB": 0, "ABB-short": 0}.items()
    for r in (1, 2, 3, 4)
]


@pytest.mark.parametrize(
    ("scheme", "r", "order"), [*FAMILIES, ("nystrom", 2, 2), ("milne", 4, 4), ("BDF", 3, 3)]
)
def test_order_at_the_papers_K(scheme, r, order):
    assert rates("logistic", scheme, r=r, K="auto").min() >= order - 0.25


@pytest.mark.parametrize(("scheme", "r", "order"), FAMILIES)
def test_order_on_a_graded_grid(scheme, r, order):
    assert rates("logistic", scheme, (96, 144), r=r, K="auto", grading=2).min() >= order - 0.3


@pytest.mark.parametrize("n", [32, 64])
@pytest.mark.parametrize(
    ("scheme", "r"), [*((name, r) for name in ("AMB", "PC") for r in range(2, 8)), ("milne", 4), ("BDF", 4)]
)
def test_computed_start_is_as_good_as_the_exact_one(scheme, r, n):
    exact, computed = (
        bsdelab.solve("logistic", scheme, r=r, n=n, start=how) for how in ("exact", "computed")
    )
    assert 1 / 1.5 < math.sqrt(computed.E_Z / exact.E_Z) < 1.5


@pytest.mark.parametrize("r", [8, 10, 12])
def test_computed_start_holds_for_many_steps(r):
    assert bsdelab.solve("cubic", "AMB", r=r, n=24, start="computed").Z0_error < 1e-9


def test_computed_start_never_reads_the_solution():
    blind = bsdelab.Problem(T=1, x0=0, driver="-z*(3/4 - y)", terminal="1/(1 + exp(-x - 1/4))")
    ours, theirs = (bsdelab.solve(p, "AMB", r=4, n=16, start="computed") for p in (blind, "logistic"))
    assert float(ours.Y0) == pytest.approx(float(theirs.Y0), abs=1e-14)
    assert abs(ours.Y0 - bsdelab.solve("logistic", "AMB", r=4, n=16).Y0) > 1e-12


def test_euler_start_loses_the_order():
    run = bsdelab.solve("logistic", "AMB", r=4, n=8, start="euler")
    assert (run.expected_rate, run.expected_rate_E_Z) == (2, 1.5)
    np.testing.assert_allclose(rates("logistic", "AMB", r=4, start="euler"), [2, 1.5], atol=0.1)


@pytest.mark.parametrize("problem", ["logistic-ou", "zhao-fu-zhou"])
def test_the_weights_keep_the_order_under_a_general_diffusion(problem):
    def E_Z_rate(**weights):
        return rates(problem, "AMB", (32, 64), ["E_Z"], r=2, **weights)[0]

    assert E_Z_rate() > 2.7
    assert E_Z_rate(psi=2, phi=1) > 2.7
    assert E_Z_rate(psi=0) == pytest.approx(1, abs=0.2)
    assert bsdelab.solve(problem, "AMB", r=2, n=4, psi=0, diagnostics=False).expected_rate == 1


@pytest.mark.parametrize(
    ("drift", "diffusion", "expected"),
    [
        ("0", "1", 3),
        ("x/10", "x/5", 3),
        ("cos(t)", "1", 3),
        ("0", "1 + t/2", 1),
        ("-x", "1", 1),
        ("-x", "exp(-t)", 3),
    ],
)
def test_expected_rate_knows_whether_the_operators_commute(drift, diffusion, expected):
    problem = bsdelab.Problem(
        T=0.5,
        x0=1,
        drift=drift,
        diffusion=diffusion,
        driver="-y",
        solution="exp(t)*atan(x/3)",
        manufactured=True,
    )
    assert bsdelab.solve(problem, "AMB", r=2, n=4, psi=0, diagnostics=False).expected_rate == expected
    assert rates(problem, "AMB", (16, 32), ["E_Z"], r=2, psi=0)[0] == pytest.approx(expected, abs=0.3)


# T, x0, drift, diffusion, driver, solution
OTHER_SCALES = {
    "a price, over ten years": (10, 100, "x/20", "x/5", "-y/50 + z/10", "x*(2 + sin(t))*log(x)"),
    "a rate, over days": (0.01, 0.03, "5*(0.04 - x)", "0.02", "30*sin(y) - x*y", "cos(500*x + 200*t)"),
    "short waves": (0.1, 0, "0", "1", "-y^2 + z/2", "sin(12*x + 30*t)"),
    "a fraction between walls": (1, 0.3, "1 - 2*x", "0.4*sqrt(x*(1 - x))", "-y^2", "exp(x)*cos(2*t)"),
    "a local volatility": (1, 100, "x/50", "x*(0.2 + tanh(log(x/100))/10)", "-y/50", "x*atan(x/50 - t)"),
}


@pytest.mark.parametrize("name", OTHER_SCALES)
def test_other_scales_reach_their_order_from_a_file(name, tmp_path):
    keys = zip(("T", "x0", "drift", "diffusion", "driver", "solution"), OTHER_SCALES[name], strict=True)
    path = tmp_path / "problem.yaml"
    path.write_text("".join(f"{key}: {value}\n" for key, value in keys) + "manufactured: true\n")
    assert rates(path, "AMB", (48, 72), r=3).min() > 3.6


def test_an_edge_error_that_the_driver_would_blow_up_is_no_divergence():
    problem = bsdelab.Problem(T=1, x0=0, driver="-y^2", solution="sin(12*x + 3*t)", manufactured=True)
    assert bsdelab.solve(problem, "AMB", r=3, n=512, diagnostics=False).Y0_error < 1e-4


@pytest.mark.parametrize("problem", ["logistic-2d", "logistic-3d"])
def test_the_diagonal_problems_have_the_errors_of_one_dimension(problem):
    flat, run = (bsdelab.solve(name, "AMB", r=3, n=8) for name in ("logistic", problem))
    np.testing.assert_allclose(run.Z0, float(flat.Z0) / math.sqrt(run.Z0.size), atol=1e-10)
    for name in ("Y0_error", "E_Y", "E_Z"):
        assert float(run[name]) == pytest.approx(float(flat[name]), rel=1e-3)


def test_correlated_geometric_brownian_motion_in_four_dimensions():
    sigma = np.array([[0.2, 0, 0, 0], [0.1, 0.1, 0, 0], [0, 0.1, 0.15, 0], [0.05, 0, 0.05, 0.1]])
    problem = bsdelab.Problem(
        T=1,
        x0=[1, 2, 1, 3],
        drift=[f"x{k}/50" for k in (1, 2, 3, 4)],
        diffusion=[[f"{entry}*x{k + 1}" for entry in row] for k, row in enumerate(sigma)],
        driver="-y/50",
        terminal="x1*x2*x3*x4",
    )
    total = sigma.sum(axis=0)
    Y0 = 6 * math.exp(3 / 50 + (total @ total - (sigma**2).sum()) / 2)
    run = bsdelab.solve(problem, "PC", r=2, K=9, n=6, diagnostics=False)
    np.testing.assert_allclose([run.Y0, *run.Z0], [Y0, *(Y0 * total)], rtol=1e-4)


def test_a_general_diffusion_in_two_dimensions():
    assert rates("rotating-2d", "AMB", (8, 12), r=2, grid={"accuracy": 1e-7}).min() > 2.5


def test_a_state_space_that_ends_at_zero():
    run = bsdelab.solve("cir-bond", "AMB", r=3, n=32, diagnostics=False)
    assert float(run.Y0) == pytest.approx(0.9353132743081823, abs=1e-8)
    assert float(run.Z0) == pytest.approx(-0.03044269206533708, abs=1e-7)


def test_truncation_errors_have_the_order():
    assert rates("logistic", "AMB", measures=("T_Y", "T_Z"), solve=truncation, r=2, K=7).min() > 2.8


def test_truncation_error_of_one_euler_step():
    problem = bsdelab.Problem(T=0.5, x0=0, driver="y", solution="exp(T - t)")
    run = truncation(problem, scheme="explicit-euler", n=1)
    assert float(run.T_Y) == pytest.approx((math.exp(0.5) - 1.5) ** 2 / 0.5, rel=1e-6)


def test_stability_constant_is_bounded_only_under_the_root_condition():
    constants = [float(stability("logistic", scheme="AMB", r=3, n=n).stability_constant) for n in (16, 256)]
    assert 0.3 < min(constants) < max(constants) < 3
    unstable = bsdelab.Scheme(a=[-4, 5], alpha=[-4, 5], b=[0, 4, 2], beta=[4, 2])
    with pytest.warns(bsdelab.BsdeWarning, match="root condition"):
        assert stability("logistic", scheme=unstable, n=6).stability_constant > 1e3
