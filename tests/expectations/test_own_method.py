"""Methods of expectations that the package knows nothing of, taken through `solve` by the table alone."""

import csv
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss

from bsdelab import InputError, Problem, solve
from bsdelab.expectations import table
from bsdelab.expectations.interface import History, Space
from bsdelab.expectations.method import Direction, Method, Resolution
from bsdelab.inputs.documents import KeyFault

with (Path(__file__).parents[1] / "stepping" / "reference" / "logistic.csv").open() as file:
    ROWS = [row for row in csv.DictReader(file) if row["n"] == "8" and row["K"] != "inf"]


class Circle(Space):
    """Fourier's method, for X = W and data of period 2π."""

    def __init__(self, equation, size):
        self.equation, self.x = equation, np.linspace(-np.pi, np.pi, size, endpoint=False)
        self.squared_depth, self.waves = self.x**2 / equation.T, np.arange(size // 2 + 1)

    def filtered(self, values, factors):
        return np.fft.irfft(np.fft.rfft(values) * factors)

    def points(self, t):
        return [self.x]

    def mean(self, rows, t, h):
        return self.filtered(rows, np.exp(self.waves**2 * h / -2))

    def z_from(self, t, y):
        return self.filtered(y, 1j * self.waves)[None]

    def at_start(self, y, z):
        return np.vstack([y, z])[:, None, self.size // 8 * np.array([4, 3, 5])]


class Tree(Space):
    """A node is a whole path of n steps. A function at step i ignores the path's later steps."""

    def __init__(self, equation, K, n=8):
        nodes, masses = hermegauss((K + 1) // 2)
        self.equation, self.h, self.masses = equation, 1 / n, masses / masses.sum()
        moves = np.indices((len(nodes),) * n).reshape(n, -1)
        self.squared_depth = np.zeros(moves.shape[1])
        self.walk = np.vstack([np.zeros(self.size), nodes[moves].cumsum(axis=0) * math.sqrt(self.h)])

    def points(self, t):
        return [self.walk[round(t / self.h)]]

    def mean(self, rows, t, h):
        values = rows.reshape(len(rows), len(self.masses) ** round(t / self.h), len(self.masses), -1)
        means = (values * self.masses[:, None]).sum(axis=2, keepdims=True)
        return np.broadcast_to(means, values.shape).reshape(rows.shape)

    def z_from(self, t, y):
        raise AssertionError("a tree has no derivatives")

    def terminal(self):
        y = 1 / (1 + np.exp(-self.walk[-1] - 1 / 4))
        return y, (y * (1 - y))[None]

    def at_start(self, y, z):
        return np.vstack([y, z])[:, None, :3]

    def history(self, lookahead, law):
        return TreeHistory(self)


class TreeHistory(History):
    """Beside E[v] it carries E[v·(W at v's time - W now)], for each row v."""

    def __init__(self, space):
        super().__init__(space)
        self.of_y = self.of_f = np.empty((0, space.size))

    def conditioned(self, step, rows):
        tree, zero = self.space, np.zeros((1, self.space.size))
        later = np.vstack([zero, self.of_y[: step.y_lags - 1], np.vstack([zero, self.of_f])[: step.f_lags]])
        weighted = tree.mean(later + rows * (tree.walk[step.i + 1] - tree.walk[step.i]), step.t, step.h)
        self.of_y, self.of_f = np.split(weighted, [step.y_lags])
        spans = step.h * np.array([*range(1, step.y_lags + 1), *range(1, step.f_lags + 1)])
        return tree.mean(rows, step.t, step.h), ((step.weights[1] / spans) @ weighted)[None]


@dataclass(frozen=True)
class Nodes(Resolution):
    equation: object
    K: float
    size: int = 8
    accuracy: float = 1e-12
    directions = (Direction("the waves", "the data are not periodic"),)

    def moved(self, levels, accuracy=None):
        return replace(self, size=int(self.size * 2.0 ** levels[0]))

    def space(self):
        return Circle(self.equation, self.size) if math.isinf(self.K) else Tree(self.equation, self.K)

    def memory(self, load):
        return 1000 * self.size


class OwnMethod(Method):
    def first(self, goal):
        return Nodes(self.equation, goal.law.K)

    def samples(self, t, count, radius):
        return [np.linspace(-radius, radius, count)]


@pytest.fixture(autouse=True)
def only_method(monkeypatch):
    def why_not(demand):
        return KeyFault("x0", "must be one number for this method") if demand.spec.d > 1 else None

    monkeypatch.setattr(table, "METHODS", [table.Entry("own", "own", why_not, OwnMethod, None)])


PERIODIC = Problem(T=1, x0=0, driver="y*z - y^3", solution="1/(2 + sin(x + t))", manufactured=True)


def test_it_is_refined_to_a_tolerance():
    run = solve(PERIODIC, tol=1e-9)
    assert run.status == "ok" and run.grid_points in (32, 64, 128)
    assert pytest.approx((1 / 2, -1 / 4), abs=1e-9) == (run.Y0, run.Z0)


def test_a_named_scheme_has_its_order_on_it():
    coarse, fine = (solve(PERIODIC, "AMB", r=2, n=n).Y0_error for n in (32, 64))
    assert math.log2(coarse / fine) == pytest.approx(3, abs=0.2)


def test_its_own_reason_is_the_refusal():
    with pytest.raises(InputError, match="x0: must be one number for this method"):
        solve(Problem(T=1, x0=[0, 0], driver=0, terminal="x1"))


@pytest.mark.parametrize("row", ROWS, ids=lambda row: "{scheme}-{r}-{K}".format_map(row))
def test_a_literal_tree_gives_the_reference_values(row):
    settings = {"r": int(row["r"]), "K": int(row["K"]), "grid": {"points": 8}, "diagnostics": False}
    run = solve("logistic", row["scheme"], n=8, **settings)
    assert pytest.approx((float(row["Y0"]), float(row["Z0"])), abs=1e-13, rel=0) == (run.Y0, run.Z0)
