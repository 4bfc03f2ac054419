"""Cubature on Wiener space: its formulas, a literal tree of its paths, and its orders."""

import math
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from cubature_search import search
from numpy.polynomial import Polynomial
from scipy.integrate import solve_ivp

import bsdelab
from bsdelab import BsdeWarning, InputError, Problem
from bsdelab.expectations.diffusion.cubature.formulas import formula
from bsdelab.runs.api import recompute

VARYING = Path(__file__).parents[2] / "examples" / "varying-diffusion.yaml"


def iterated_integrals(increments, most):
    """By word, in t for time and w for the path; each is integrated as a polynomial, segment by segment."""
    found, pending = {}, [("", [Polynomial([1.0])] * len(increments))]
    for word, pieces in pending:
        found[word] = pieces[-1](1)
        for letter in "tw":
            if weight(word + letter) <= most:
                longer = []
                for piece, increment in zip(pieces, increments, strict=True):
                    rate = increment if letter == "w" else 1 / len(increments)
                    longer.append(rate * piece.integ() + (longer[-1](1) if longer else 0))
                pending.append((word + letter, longer))
    return found


def weight(word):
    return len(word) + word.count("t")


def brownian(word):
    """In Itô's form, a last dW has mean 0, and one that follows another leaves dt/2."""
    if not word:
        return 1
    before = word[:-1] if word[-1] == "t" else word[:-2] if word.endswith("ww") else None
    return 0 if before is None else brownian(before) / (weight(word) / 2) / (1 if word[-1] == "t" else 2)


def defects(weights, increments, most):
    along = [iterated_integrals(path, most) for path in increments]
    return {word: abs(weights @ [each[word] for each in along] - brownian(word)) for word in along[0]}


@pytest.mark.parametrize("K", [3, 5, 7, 9])
def test_the_mean_signature_is_brownian_up_to_the_degree_and_no_further(K):
    weights, increments = formula(K)
    found = defects(weights, increments, K + 1)
    assert weights.min() > 0 and max(gap for word, gap in found.items() if weight(word) <= K) < 1e-15
    assert max(found.values()) > 1e-6


@pytest.mark.parametrize("K", [5, 7])
def test_the_search_finds_a_formula(K):
    pairs = search(K)
    found = defects(np.tile(pairs[:, 0] / 2, 2), np.concatenate([pairs[:, 1:], -pairs[:, 1:]]), K)
    assert max(found.values()) < 2e-15


def test_a_literal_tree():
    """ABB with r = 2 and ψ(s) = 4 - 6s, on coefficients that depend on t and x."""
    n, h, (weights, increments) = 3, 0.25, formula(5)
    keys = {"drift": "-x/2", "diffusion": "1 + t*sin(x)/2", "driver": "sin(y*z)", "solution": "cos(x + t)"}
    run = bsdelab.solve(Problem(T=0.75, x0=0.3, manufactured=True, **keys), "ABB", r=2, n=n, K=5, psi=1)

    def sigma(t, x):
        return 1 + t * np.sin(x) / 2

    def exact(t, x):
        return np.cos(x + t), -np.sin(x + t) * sigma(t, x)

    def driver(t, x, y, z):
        u, v = exact(t, x)
        return np.sin(y * z) - np.sin(u * v) + (1 - x / 2) * np.sin(x + t) + sigma(t, x) ** 2 * u / 2

    def speed(t, x, slope):
        return -x / 2 - sigma(t, x) * t * np.cos(x) / 4 + sigma(t, x) * slope

    states = [np.array(0.3)]
    for i in range(n):
        ends = [states[i].ravel()] * len(weights)
        for path, k in product(range(len(weights)), range(3)):
            span, slope = (h * (i + k / 3), h * (i + (k + 1) / 3)), increments[path, k] * 3 / math.sqrt(h)
            ends[path] = solve_ivp(speed, span, ends[path], "DOP853", args=[slope], rtol=1e-13, atol=1e-14).y[
                :, -1
            ]
        states.append(np.stack(ends, axis=-1).reshape(*states[i].shape, -1))

    def H(lag, step):
        """That step's part of the weight, for each path."""
        return math.sqrt(h) * increments @ (4 - 6 * (step + (np.arange(3) + 0.5) / 3) / lag) / (lag * h)

    values = {i: exact(i * h, states[i]) for i in (n, n - 1)}
    for i in (1, 0):
        near, far = (driver(j * h, states[j], *values[j]) for j in (i + 1, i + 2))
        first = values[i + 1][0] + 1.5 * h * near
        y = (first - 0.5 * h * far @ weights) @ weights
        z = (first * H(1, 0) - 0.5 * h * (far * (H(2, 0)[:, None] + H(2, 1))) @ weights) @ weights
        values[i] = y, z
    squares = [(np.array(values[i]) - exact(i * h, states[i])) ** 2 for i in (0, 1)]
    means = np.array([squares[0], squares[1] @ weights])
    assert pytest.approx(values[0], abs=1e-11) == [run.Y0, run.Z0]
    assert pytest.approx([means[:, 0].max(), h * means[:, 1].sum()], rel=1e-6) == [run.E_Y, run.E_Z]


def rate(problem, ladder=(64, 128), **settings):
    runs = [bsdelab.solve(problem, "AMB", n=n, **{"r": 3} | settings) for n in ladder]
    coarse, fine = (float(run.E_Y + run.E_Z) for run in runs)
    return math.log2(coarse / fine) / 2, runs[1]


@pytest.mark.parametrize(("K", "least", "most"), [(3, 0.7, 1.3), (5, 1.7, 2.3), (7, 2.7, 4.3), (9, 3.6, 4.3)])
def test_the_order_by_default(K, least, most):
    found, run = rate(VARYING, K=K)
    assert least <= found <= most and run.psi == run.phi == math.inf and run.expected_rate == (K - 1) / 2


@pytest.mark.parametrize(
    ("K", "psi", "phi", "order"), [(3, 2, 2, 1), (7, 2, 2, 1), (7, 1, 3, 1), (9, 1, 1, 2)]
)
def test_the_weights_cost_order(K, psi, phi, order):
    found, run = rate(VARYING, K=K, psi=psi, phi=phi)
    assert run.expected_rate == order and found == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize(("K", "psi"), [(5, 2), (7, 3)])
def test_a_weight_with_which_it_cannot_converge_gets_a_warning(K, psi):
    with pytest.warns(BsdeWarning, match=f"psi = {psi} gives Z an error.*does not converge"):
        found, run = rate(VARYING, K=K, psi=psi)
    assert run.expected_rate == 0 and abs(found) < 0.2


def test_graded_steps_a_computed_start_and_a_chart_that_moves():
    keys = {"drift": "40 + t", "diffusion": "1 + sin(x - 40*t)/3", "driver": "y*z", "manufactured": True}
    problem = Problem(T=0.5, x0=0, solution="sin(x - 40*t)", **keys)
    found, _ = rate(problem, (8, 16), r=1, K=3, grading=2)
    assert found == pytest.approx(1, abs=0.3)
    exact, computed = (
        bsdelab.solve(VARYING, "AMB", r=2, K=7, n=32, start=how) for how in ("exact", "computed")
    )
    assert computed.Y0_error == pytest.approx(exact.Y0_error.item(), rel=0.3)
    assert recompute(computed).identical(computed)


def test_python_functions_give_what_formulas_do():
    keys = {"T": 1, "x0": 0.5, "drift": "-x", "driver": "-y*z", "terminal": "cos(x)"}
    formulas, functions = (
        bsdelab.solve(Problem(diffusion=diffusion, **keys), "heun", K="auto", n=4, diagnostics=False)
        for diffusion in ("1 + sin(x)/3", lambda t, x: 1 + np.sin(x) / 3)
    )
    assert functions.K == 5 and pytest.approx(formulas.Y0.item(), abs=1e-11) == functions.Y0


@pytest.mark.parametrize(
    ("keys", "K", "cause"),
    [
        ({}, 11, "has K from 3 to 9, and not 11"),
        ({"x0": [1, 1], "drift": ["-x2", "x1"], "terminal": "x1"}, 5, "is for d = 1"),
        ({"terminal": "abs(x)"}, 5, "never smooths the kink"),
        ({"diffusion": "sqrt(x)"}, 5, "end of the state space"),
        ({"diffusion": "1 + step(t - 0.5)"}, 5, "smooth drift and diffusion"),
    ],
)
def test_what_it_does_not_take(keys, K, cause):
    problem = Problem(**{"T": 1, "x0": 1, "drift": "1 - x", "driver": 0, "terminal": "cos(x)"} | keys)
    with pytest.raises(InputError, match=f"K: .*cubature on Wiener space, which.*{cause}.*Use K = inf"):
        bsdelab.solve(problem, "heun", K=K, n=4)


def test_a_study_has_the_same_defaults_and_passes_no_claim_on_an_order_of_zero():
    geometric = Problem(T=1, x0=1, diffusion="x/5", driver=0, solution="x", name="geometric")
    claim = {"statement": "s", "where": {"psi": 2}, "quantity": "E_Z_rate", "at_least": "expected - 1"}
    series = [{"problem": [VARYING, geometric]}, {"problem": VARYING, "psi": 2}]
    with pytest.warns(BsdeWarning):
        found = bsdelab.study(scheme="heun", K=5, n=[4, 8], series=series, claims=claim, progress=False)
    assert found.runs.psi.values[::2].tolist() == [math.inf, 1, 2]
    assert found.claims["verdict"].tolist() != ["pass"] and "order 0" in found.claims["prediction"][0]
