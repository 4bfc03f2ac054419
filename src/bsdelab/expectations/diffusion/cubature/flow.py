"""Where one step takes each node, along each path of a formula."""

import math
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import scipy

from bsdelab.arrays import Array
from bsdelab.expectations.diffusion.cubature.formulas import formula
from bsdelab.expectations.diffusion.generator import Generator
from bsdelab.expectations.grid.stencils import lagrange_weights, mirrored
from bsdelab.problems.formulas.field import FormulaField

# Where X does not go, speeds are cut off at so many times the greatest where it does: the ODE may blow up.
_FASTEST = 8
# A Python function's derivative is a difference of the fourth order, over this share of a standard deviation.
_DIFFERENCE = 1e-3
# The weights of interpolation are found for so many ends of paths at once.
_TARGETS_AT_ONCE = 2000
# X is taken to go where `outwards` is at most this.
_REACHED = 0.75

# In quotes, since scipy loads a part when it is first named, and most solves need no sparse matrix.
Operators: TypeAlias = "tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]"


class Flow:
    """Solves dx = (b - σσ'/2) dt + σ dω, Stratonovich's form of the SDE, in the chart's ξ."""

    def __init__(self, generator: Generator, leniency: Array, K: int) -> None:
        """`leniency` is the tolerance at each node."""
        self.generator = generator
        self.grid = generator.grid
        self.leniency = leniency
        self.formula = formula(K)
        self._moves: dict[tuple[str, str], Array] = {}
        self._latest: tuple[tuple[str, str], Operators] | None = None

    def laws(self, law: Array, times: Array) -> list[Array]:
        """Those of the tree of paths, as weights on the nodes at each time, from those at the first."""
        laws = [law]
        for start, end in pairwise(times.tolist()):
            laws.append(self.operators(start, end - start, keeps=True)[0].T @ laws[-1])
        return laws

    def operators(self, t: float, h: float, keeps: bool = False) -> Operators:
        """v ↦ E[v], and v ↦ v at the end of each path in turn, shaped (paths × nodes, nodes)."""
        # The law of X and the scheme take the same steps, though round-off may differ in their times.
        key = "" if self.generator.constant else f"{t:.12e}", f"{h:.10e}"
        if self._latest is None or self._latest[0] != key:
            moves = self._moves[key] if key in self._moves else self._moved(t, h)
            if keeps:
                self._moves[key] = moves
            self._latest = key, self._interpolating(moves)
        return self._latest[1]

    def _interpolating(self, moves: Array) -> Operators:
        N, p = self.grid.size, self.grid.half_widths[0]
        cells, fractions = np.divmod(moves.ravel() / self.grid.spacings[0], 1)
        parts = np.split(fractions, range(_TARGETS_AT_ONCE, len(fractions), _TARGETS_AT_ONCE))
        weights = np.concatenate([lagrange_weights(part, p) for part in parts])
        weights /= weights.sum(axis=1, keepdims=True)
        targets = np.arange(moves.size).repeat(2 * p)
        nodes = mirrored(targets % N + (cells.astype(int)[:, None] + np.arange(1 - p, p + 1)).ravel(), N)
        shares = weights.ravel() * self.formula.weights[targets // N]
        return (
            scipy.sparse.csr_array((shares, (targets % N, nodes)), shape=(N, N)),
            scipy.sparse.csr_array((weights.ravel(), (targets, nodes)), shape=(moves.size, N)),
        )

    def _moved(self, t: float, h: float) -> Array:
        """The changes in ξ, shaped (paths, nodes)."""
        grid, increments = self.grid, self.formula.increments
        moves, length = np.zeros((len(increments), grid.size)), h / increments.shape[1]
        allowed = np.tile(self.leniency * grid.chart.units[0], len(increments))
        for k, slopes in enumerate(increments.T * (math.sqrt(h) / length)):
            start = t + k * length
            solved = scipy.integrate.solve_ivp(
                self._speeds,
                (0, length),
                moves.ravel(),
                "DOP853",
                args=(start, slopes),
                first_step=length,
                rtol=grid.rtol,
                atol=allowed,
            )
            if not solved.success:
                cause = f"or the diffusion is too irregular near t = {start:.4g} for cubature; use K = inf"
                raise grid.equation.entrywise.drift[0].blame(cause)
            moves = solved.y[:, -1].reshape(moves.shape)
        return moves

    def _speeds(self, elapsed: float, moves: Array, start: float, slopes: Array) -> Array:
        t, grid, (axis,) = start + elapsed, self.grid, self.grid.mesh.axes
        xi = (grid.axes[0] + moves.reshape(len(slopes), -1)).clip(axis.low, axis.high).ravel()
        x, stretch, _, speed = self.generator.chart.derivatives(t, [xi])
        (drift,), ((sigma,),) = grid.equation.entrywise.coefficients(t, x)
        velocity = drift - self._correction(t, x, sigma) / 2 - speed[0] + sigma * slopes.repeat(grid.size)
        speeds = np.nan_to_num(velocity / stretch[0]).reshape(len(slopes), -1)
        fastest = _FASTEST * np.abs(speeds[:, grid.outwards <= _REACHED]).max(initial=0)
        return np.asarray(speeds.clip(-fastest, fastest).ravel())

    def _correction(self, t: float, x: Array, sigma: Array) -> Array:
        """σσ'."""
        equation = self.grid.equation
        field = equation.entrywise.diffusion[0][0]
        if isinstance(field, FormulaField):
            return np.asarray(sigma * field.derivative("x1")(t, x))
        step = _DIFFERENCE * math.sqrt(equation.T)
        near, far = (field(t, x + k * step * sigma) - field(t, x - k * step * sigma) for k in (1, 2))
        return np.asarray((8 * near - far) / (12 * step))
