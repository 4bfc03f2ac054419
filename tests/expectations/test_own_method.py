"""A method of expectations that the package knows nothing of: the whole Gauss–Hermite tree, with no grid."""

import csv
import math
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss

from bsdelab.expectations.interface import History, Law, Space
from bsdelab.problems.problem import equation_of
from bsdelab.schemes.families import member
from bsdelab.stepping.driver import Driver
from bsdelab.stepping.loop import sweep
from bsdelab.stepping.time_grids import UniformTimeGrid

with (Path(__file__).parents[1] / "stepping" / "reference" / "logistic.csv").open() as file:
    ROWS = [row for row in csv.DictReader(file) if row["n"] == "8" and row["K"] != "inf"]


class Tree(Space):
    """A node is a whole path of n steps. A function at step i ignores the path's later steps."""

    def __init__(self, K, n):
        nodes, masses = hermegauss((K + 1) // 2)
        self.h, self.masses, self.shape = 1 / n, masses / masses.sum(), (len(nodes),) * n
        moves = np.indices(self.shape).reshape(n, -1)
        self.size, self.importance = moves.shape[1], self.masses[moves].prod(axis=0)
        self.walk = np.vstack([np.zeros(self.size), nodes[moves].cumsum(axis=0) * math.sqrt(self.h)])
        self.needed = np.ones(self.size, dtype=bool)

    def points(self, t):
        return [self.walk[round(t / self.h)]]

    def mean(self, rows, t, h):
        values = rows.reshape(len(rows), len(self.masses) ** round(t / self.h), len(self.masses), -1)
        means = (values * self.masses[:, None]).sum(axis=2, keepdims=True)
        return np.broadcast_to(means, values.shape).reshape(rows.shape)

    def z_from(self, t, y):
        raise AssertionError("a tree has no derivatives")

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


def exact(tree, i, t):
    y = 1 / (1 + np.exp(-tree.walk[i] - t / 4))
    return y, (y * (1 - y))[None]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: "{scheme}-{r}-{K}".format_map(row))
def test_the_unchanged_loop_gives_the_reference_values(row):
    r, K = int(row["r"]), int(row["K"])
    tree, steps = Tree(K, 8), UniformTimeGrid(member(row["scheme"], r), 1.0, 8)
    driver = Driver(equation_of("logistic").driver, tree, exact(tree, 8, 1.0), lambda: 1.0)
    *_, last = sweep(driver, tree, steps, Law(K, 0, 0), partial(exact, tree), starting=r)
    assert (last.y[0], last.z[0, 0]) == pytest.approx((float(row["Y0"]), float(row["Z0"])), abs=1e-13, rel=0)
