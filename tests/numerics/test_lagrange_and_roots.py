"""Lagrange polynomials and roots, against closed forms."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial

from bsdelab.numerics import lagrange, roots


@pytest.mark.parametrize("seed", range(5))
def test_a_polynomial_is_interpolated_differentiated_and_integrated_exactly(seed):
    random = np.random.default_rng(seed)
    nodes, points = np.arange(-2, 4) + random.uniform(-0.3, 0.3, 6), random.uniform(-2, 3, 7)
    p = Polynomial(random.normal(size=6))
    assert lagrange.basis(nodes, points) @ p(nodes) == pytest.approx(p(points), abs=1e-11)
    assert lagrange.differentiation_matrix(nodes) @ p(nodes) == pytest.approx(p.deriv()(nodes), abs=1e-10)
    assert lagrange.integrals(nodes) @ p(nodes) == pytest.approx(p.integ()(1), abs=1e-12)


def test_unused_nodes_give_the_lower_adams_formulas():
    used = np.array([[1, 1, 1], [1, 1, 0], [0, 1, 1]], dtype=bool)
    expected = [[5 / 12, 8 / 12, -1 / 12], [1 / 2, 1 / 2, 0], [0, 3 / 2, -1 / 2]]
    assert lagrange.integrals(np.arange(3.0), used) == pytest.approx(np.array(expected), abs=1e-15)


def test_on_a_node_no_other_counts():
    assert (lagrange.basis(np.arange(5.0), np.arange(5.0))[~np.eye(5, dtype=bool)] == 0).all()


def test_every_change_of_sign_is_found_to_round_off_and_a_jump_too():
    scan = np.linspace(0.1, 10, 50)
    assert roots.sign_changes(np.sin, scan) == pytest.approx(np.pi * np.arange(1, 4), abs=2e-15)
    assert roots.sign_changes(lambda x: (x >= 0.7) - 0.5, scan).tolist() == [0.7]
    assert roots.sign_changes(np.exp, scan).size == 0


def test_secants_stay_within_their_brackets():
    ends = np.array([[1.0, 4.0], [2.0, 5.0]])
    with np.errstate(all="ignore"):
        assert roots.secant_roots(np.cos, ends, np.cos(ends), 8) == pytest.approx([np.pi / 2, 1.5 * np.pi])
