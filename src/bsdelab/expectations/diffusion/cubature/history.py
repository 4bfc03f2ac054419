"""The conditional expectations of the loop under a cubature formula."""

import math

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.diffusion.cubature.flow import Flow
from bsdelab.expectations.diffusion.weights import WeightedHistory
from bsdelab.expectations.interface import History, Law, Lookahead, Pending, Step
from bsdelab.numerics.lagrange import gauss_rule


class CubatureHistory(History):
    """Z is the derivative of the expectation."""

    def __init__(self, flow: Flow) -> None:
        super().__init__(flow.grid)
        self.flow = flow

    def conditioned(self, step: Step, rows: Array) -> tuple[Array, None]:
        return (self.flow.operators(step.t, step.h)[0] @ rows.T).T, None


class WeightedCubatureHistory(WeightedHistory):
    """H^ψ is the integral of ψ against the same paths. Lag j has j of them, end to end."""

    def __init__(self, flow: Flow, lookahead: Lookahead, law: Law) -> None:
        super().__init__(flow.grid, lookahead, law)
        self.flow, (weights, increments) = flow, flow.formula
        nodes, gauss = gauss_rule(int(max(law.psi, law.phi)) // 2 + 1)
        segments = increments.shape[1]
        self._offsets = (np.arange(segments)[:, None] + nodes).ravel() / segments
        # Times each path's weight, its dω at those offsets, for a step of 1.
        self._measure = np.kron(weights[:, None] * increments, gauss)

    def across(self, step: Step, rows: Array, pending: Pending) -> tuple[Array, Array]:
        mean, along = self.flow.operators(step.t, step.h)
        ends = (along @ rows.T).reshape(len(self._measure), -1, len(rows))
        shares = np.tensordot(self._measure, self.shares(step, pending, step.h * self._offsets), 1)
        gained = math.sqrt(step.h) * (shares @ ends.swapaxes(1, 2)).sum(axis=0)
        return (mean @ rows.T).T, ((mean @ self.owed[:, 0].T).T + gained)[:, None]
