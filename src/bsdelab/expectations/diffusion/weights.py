"""The paper's weights H^ψ under a general diffusion.

With P the semigroup and L¹ = σᵀ∇, Itô's formula gives

    E[H^ψ v(X_τ)] = (1/τ) ∫_0^τ ψ(s/τ) P_s L¹ P_{τ-s} v ds.

So both maps come from one linear ODE, run backwards over each step: v' = L v for the rows of the
history, and w' = L w + ψ L¹v/τ for each Z still to come.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import legendre

from bsdelab.arrays import Array
from bsdelab.expectations.diffusion.exponentials import TAYLOR_REACH, taylor_change
from bsdelab.expectations.interface import History, Law, Lookahead, Pending, Step
from bsdelab.expectations.laws import weight_polynomial

if TYPE_CHECKING:
    from bsdelab.expectations.diffusion.space import DiffusionSpace

# Gauss's rule on so many nodes is exact to round-off over the shortest step of the doubling.
_FEWEST_NODES = 4


class WeightedHistory(History):
    """Integrates the ODE. It serves any coefficients and any steps."""

    space: "DiffusionSpace"

    def __init__(self, space: "DiffusionSpace", lookahead: Lookahead, law: Law) -> None:
        super().__init__(space)
        self.lookahead, self.law = lookahead, law
        self.owed = np.zeros((lookahead.r, space.d, space.size))

    def conditioned(self, step: Step, rows: Array) -> tuple[Array, Array]:
        rows, owed = self.across(step, rows, self.lookahead.pending(step))
        self.owed = np.concatenate([owed[1:], np.zeros_like(owed[:1])])
        return rows, owed[0]

    def shares(self, step: Step, pending: Pending, offsets: Array) -> Array:
        """Of each row in each Z to come, at these times after t_i. Shaped (times, r, rows)."""
        u = (pending.leads[:, None] + offsets[:, None, None]) / pending.spans
        shares = weight_polynomial(int(self.law.psi), u)
        if self.law.phi != self.law.psi:
            shares[..., step.y_lags :] = weight_polynomial(int(self.law.phi), u[..., step.y_lags :])
        return np.asarray(shares * (pending.weights / pending.spans))

    def across(self, step: Step, rows: Array, pending: Pending) -> tuple[Array, Array]:
        space, count, T = self.space, len(rows), self.space.equation.T

        def rates(times: Array) -> Callable[[int, Array], Array]:
            L = space.generator.at(times)
            shares = self.shares(step, pending, times - step.t)

            def rate(k: int, state: Array) -> Array:
                result, slopes = space.generator.apply(L, k, state)
                owed = result[count:].reshape(self.owed.shape)
                for sigma, slope in zip(L.sigma[k % len(L.sigma)], slopes, strict=True):
                    owed += shares[k].dot(slope[:count])[:, None] * sigma
                return result

            return rate

        state = np.concatenate([rows, self.owed.reshape(-1, space.size)])
        means = np.abs(rows) @ space.importance
        size = means[: step.y_lags].max() + T * means[step.y_lags :].max(initial=0)
        # On ψ, a polynomial, the embedded estimate overstates the error many times.
        sizes = np.full(len(state), 30 * size / math.sqrt(T))
        sizes[:count], sizes[: step.y_lags] = size / T, size
        state = space.integrate(
            step.t + step.h, step.t, rates, state, sizes[:, None] * space.leniency + 1e-150
        )
        return state[:count], state[count:].reshape(self.owed.shape)


class MatrixWeightedHistory(WeightedHistory):
    """For equal steps and coefficients free of t, where the ODE's solution is a few matrices, built once.

    With ℓ_q the Lagrange polynomials on Gauss's nodes, they are M_q = ∫_0^h ℓ_q(s/h) P_s L¹ P_{h-s} ds.
    """

    _maps: Array | None = None

    @cached_property
    def _gauss(self) -> tuple[Array, Array]:
        nodes, weights = legendre.leggauss(max(int(max(self.law.psi, self.law.phi)) + 1, _FEWEST_NODES))
        return (nodes + 1) / 2, weights / 2

    def across(self, step: Step, rows: Array, pending: Pending) -> tuple[Array, Array]:
        space = self.space
        if self._maps is None:
            self._maps = np.concatenate(self._doubled(step.h).swapaxes(0, 1), axis=2).reshape(
                -1, space.d * space.size
            )
        combined = (self.shares(step, pending, step.h * self._gauss[0]) @ rows).swapaxes(0, 1)
        gained = combined.reshape(len(combined), -1).dot(self._maps).reshape(self.owed.shape)
        owed = space.mean(self.owed.reshape(-1, space.size), step.t, step.h).reshape(self.owed.shape)
        return space.mean(rows, step.t, step.h), owed + gained

    def _doubled(self, h: float) -> Array:
        """Shaped (q, d, size, size), to act on rows from the right."""
        space, (nodes, weights), identity = self.space, self._gauss, np.eye(self.space.size)
        exponential = space.matrix_exponential(space.generator.at(np.zeros(1)))
        if h * exponential.norm <= TAYLOR_REACH / 4:
            slopes = np.array([slope(identity) for slope in space.slopes])
            L1 = np.einsum("kjn,kmn->jmn", space.generator.sigma_at(0.0), slopes)
            P = np.array([identity + taylor_change(identity, s * h * exponential.matrix) for s in nodes])
            return np.asarray(h * weights[:, None, None, None] * (P[::-1, None] @ L1 @ P[:, None]))
        half, change = self._doubled(h / 2), exponential.change(h / 2)
        # ℓ_q on the earlier and the later half, in that half's own polynomials.
        to_series = np.linalg.inv(legendre.legvander(2 * nodes - 1, len(nodes) - 1))
        earlier, later = (legendre.legvander(x, len(nodes) - 1) @ to_series for x in (nodes - 1, nodes))
        return np.asarray(
            np.tensordot(earlier.T, half + change @ half, 1) + np.tensordot(later.T, half + half @ change, 1)
        )
