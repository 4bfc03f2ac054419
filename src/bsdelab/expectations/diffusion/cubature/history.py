"""The conditional expectations of the loop, and the law of X, under a cubature formula."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from bsdelab.arrays import Array
from bsdelab.expectations.diffusion.cubature.flow import Flow
from bsdelab.expectations.diffusion.weights import WeightedHistory
from bsdelab.expectations.interface import History, Law, Lookahead, Pending, Step


class Cubature(Flow):
    def history(self, lookahead: Lookahead, law: Law) -> History:
        return _Derived(self) if math.isinf(law.psi) else _Weighted(self, lookahead, law)

    def laws(self, times: Array) -> Callable[[int], Array]:
        """Those of the tree of paths, as weights on the nodes."""
        found = [self.space.target_weights[0][0]]
        for start, end in pairwise(times.tolist()):
            found.append(self.operators(start, end - start, keeps=True)[0].T @ found[-1])
        return found.__getitem__


class _Derived(History):
    """Z is the derivative of the expectation."""

    def __init__(self, flow: Flow) -> None:
        super().__init__(flow.space)
        self.flow = flow

    def conditioned(self, step: Step, rows: Array) -> tuple[Array, None]:
        return (self.flow.operators(step.t, step.h)[0] @ rows.T).T, None


class _Weighted(WeightedHistory):
    """H^ψ is the integral of ψ against the same paths. Lag j has j of them, end to end."""

    def __init__(self, flow: Flow, lookahead: Lookahead, law: Law) -> None:
        super().__init__(flow.space, lookahead, law)
        self.flow, (weights, increments) = flow, flow.formula
        nodes, gauss = legendre.leggauss(int(max(law.psi, law.phi)) // 2 + 1)
        segments = increments.shape[1]
        self._offsets = (np.arange(segments)[:, None] + (nodes + 1) / 2).ravel() / segments
        # Times each path's weight, its dω at those offsets, for a step of 1.
        self._measure = np.kron(weights[:, None] * increments, gauss / 2)

    def across(self, step: Step, rows: Array, pending: Pending) -> tuple[Array, Array]:
        mean, along = self.flow.operators(step.t, step.h)
        ends = (along @ rows.T).reshape(len(self._measure), -1, len(rows))
        shares = np.tensordot(self._measure, self.shares(step, pending, step.h * self._offsets), 1)
        gained = math.sqrt(step.h) * (shares @ ends.swapaxes(1, 2)).sum(axis=0)
        return (mean @ rows.T).T, ((mean @ self.owed[:, 0].T).T + gained)[:, None]
