"""A step's equation for a system. Its unknowns lie end to end, each with its own tridiagonal block."""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dgbsv

from bsdelab.arrays import Array, Mask
from bsdelab.expectations.differences.chain.newton import StepEquation, assembled, derivatives
from bsdelab.expectations.differences.space import Differences
from bsdelab.expectations.implicit import Linearised
from bsdelab.problems.systems.conditions import JointConditions

# The counted work of a banded solve, in about seconds, for each row and each square of the bandwidth.
_BAND_WORK = 2e-9


class CoupledStep(StepEquation):
    keeps_matrix = False

    def __init__(self, chain: Differences, t: float, h_b0: float, f: Linearised) -> None:
        conditions = chain.equation.conditions
        assert isinstance(conditions, JointConditions)
        self.chain, self.t, self.h_b0, self.f, self.conditions = chain, t, h_b0, f, conditions
        self.parts: list[Any] = chain.parts
        self.shape = len(self.parts), chain.size
        self.fixed = chain.bounds(t)
        self.lower, self.upper = (each.ravel() for each in self.fixed)
        self.is_linear = (
            chain.equation.is_linear
            and not any(any(own.slopes) for own in conditions.distinct)
            and all(obstacle.is_affine for obstacle, _ in conditions.tied)
        )

    def sizes(self, y: Array) -> Array:
        return np.repeat(np.abs(y.reshape(self.shape)) @ self.chain.importance + 1e-300, self.shape[1])

    def bounds(self, free: Array) -> tuple[Array, Array]:
        chain, free = self.chain, free.reshape(self.shape)
        lower, upper = self.conditions.bounds_on(self.t, chain.points(self.t), chain.needed, free, self.fixed)
        self._held_at = np.minimum(np.maximum(free, lower), upper)
        self._sides = np.sign(self._held_at - free) * (self.fixed[0] != self.fixed[1])
        return lower.ravel(), upper.ravel()

    def linearised(self, y: Array) -> tuple[Array, Array, Array]:
        t, rows = self.t, y.reshape(self.shape)
        each = [derivatives(part, t, own) for part, own in zip(self.parts, rows, strict=True)]
        f, in_y, (in_z,), _ = self.f(rows, np.array([own.sigma * own.slope for own in each])[:, None], None)
        # (unknown, other, the entries for the other's left neighbour, its node and its right neighbour)
        self._across: list[tuple[int, int, Array]] = []
        for i, j in np.argwhere(in_y.any(axis=2)).tolist() if in_y.ndim == 3 else ():
            self._across.append((i, j, np.outer([0, 1, 0], np.broadcast_to(in_y[i, j], self.shape[1]))))
        for i, j in np.argwhere(in_z.any(axis=2)).tolist() if in_z.ndim == 3 else ():
            self._across.append((i, j, in_z[i, j] * each[j].sigma * each[j].first))
        self._across = [(i, j, -self.h_b0 * entries) for i, j, entries in self._across if i != j]
        found = [
            assembled(part, t, own, f[k], _own(in_y, k), _own(in_z, k), 0.0)
            for k, (part, own) in enumerate(zip(self.parts, each, strict=True))
        ]
        rates, matrices = zip(*found, strict=True)
        return np.concatenate(rates), np.hstack(matrices), f.ravel()

    def change(self, rows: Array, right: Array, y: Array, is_held: Mask) -> tuple[Array, int]:
        (m, N), right, is_held = self.shape, right.reshape(self.shape), is_held.reshape(self.shape)
        across = [(i, j, entries * ~is_held[i]) for i, j, entries in self._across]
        x, away = self.chain.points(self.t), y.reshape(self.shape) - self._held_at
        for i, j, slope in self.conditions.tangents(self.t, x, self._held_at, self._sides * is_held):
            across.append((i, j, np.outer([0, -1, 0], slope)))
            right[i] -= slope * away[j]
        if not across:
            return super().change(rows, right.ravel(), y, is_held)
        # With the unknowns of each node together, the matrix is banded.
        width = m + max(abs(i - j) * bool(entries[::2].any()) for i, j, entries in across)
        self.chain.spend(_BAND_WORK * m * N * width**2)
        bands = np.zeros((N, m, 3 * width + 1))
        for i, j, entries in [*((k, k, rows[:, k * N : (k + 1) * N]) for k in range(m)), *across]:
            bands[:, j, 2 * width + i - j] += entries[1]
            if entries[::2].any():
                bands[:-1, j, 2 * width + i - j + m] += entries[0, 1:]
                bands[1:, j, 2 * width + i - j - m] += entries[2, :-1]
        *_, change, info = dgbsv(width, width, bands.reshape(m * N, -1).T, right.T.ravel(), 1, 1)
        return change.reshape(N, m).T.ravel(), info


def _own(slopes: Array, k: int) -> Array:
    return np.asarray(slopes[k, k] if slopes.ndim == 3 else slopes[k])
