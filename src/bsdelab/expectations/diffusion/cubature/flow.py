"""Where one step takes each node, along each path of a formula."""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.integrate import DOP853
from scipy.sparse import csr_array

from bsdelab.arrays import Array
from bsdelab.expectations.diffusion.cubature.formulas import formula
from bsdelab.expectations.grid.stencils import lagrange_weights, mirrored
from bsdelab.problems.fields import FormulaField

if TYPE_CHECKING:
    from bsdelab.expectations.diffusion.space import DiffusionSpace

# Where X does not go, speeds are cut off at so many times the greatest where it does: the ODE may blow up.
_FASTEST = 8
# A Python function's derivative is a difference of the fourth order, over this share of a standard deviation.
_DIFFERENCE = 1e-3
_TARGETS_AT_ONCE = 2000


class Flow:
    """Solves dx = (b - σσ'/2) dt + σ dω, Stratonovich's form of the SDE, in the chart's ξ."""

    def __init__(self, space: "DiffusionSpace", K: int) -> None:
        self.space, self.formula = space, formula(K)
        self._moves: dict[tuple[str, str], Array] = {}
        self._latest: tuple[tuple[str, str], csr_array, csr_array] | None = None

    def operators(self, t: float, h: float, keeps: bool = False) -> tuple[csr_array, csr_array]:
        """v ↦ E[v], and v ↦ v at the end of each path in turn, shaped (paths × nodes, nodes)."""
        # The law of X and the scheme take the same steps, though round-off may differ in their times.
        key = "" if self.space.generator.constant else f"{t:.12e}", f"{h:.10e}"
        if self._latest is None or self._latest[0] != key:
            moves = self._moves[key] if key in self._moves else self._moved(t, h)
            self._moves.update({key: moves} if keeps else {})
            self._latest = key, *self._interpolating(moves)
        return self._latest[1:]

    def _interpolating(self, moves: Array) -> tuple[csr_array, csr_array]:
        N, p = self.space.size, self.space.half_widths[0]
        cells, fractions = np.divmod(moves.ravel() / self.space.spacings[0], 1)
        parts = np.split(fractions, range(_TARGETS_AT_ONCE, len(fractions), _TARGETS_AT_ONCE))
        weights = np.concatenate([lagrange_weights(part, p) for part in parts])
        weights /= weights.sum(axis=1, keepdims=True)
        targets = np.arange(moves.size).repeat(2 * p)
        nodes = mirrored(targets % N + (cells.astype(int)[:, None] + np.arange(1 - p, p + 1)).ravel(), N)
        shares = weights.ravel() * self.formula.weights[targets // N]
        return (
            csr_array((shares, (targets % N, nodes)), shape=(N, N)),
            csr_array((weights.ravel(), (targets, nodes)), shape=(moves.size, N)),
        )

    def _moved(self, t: float, h: float) -> Array:
        """The changes in ξ, shaped (paths, nodes)."""
        space, increments = self.space, self.formula.increments
        moves, length = np.zeros((len(increments), space.size)), h / increments.shape[1]
        allowed = np.tile(space.leniency * space.chart.units[0], len(increments))
        for k, slopes in enumerate(increments.T * (math.sqrt(h) / length)):
            start = t + k * length
            solver = DOP853(
                lambda s, flat, start=start, slopes=slopes: self._speeds(start + s, flat, slopes),
                0,
                moves.ravel(),
                length,
                first_step=length,
                rtol=space.rtol,
                atol=allowed,
            )
            while solver.status == "running":
                solver.step()
            if solver.status == "failed":
                cause = f"or the diffusion is too irregular near t = {start:.4g} for cubature; use K = inf"
                raise space.equation.drift[0].blame(cause)
            moves = solver.y.reshape(moves.shape)
        return moves

    def _speeds(self, t: float, moves: Array, slopes: Array) -> Array:
        space, (axis,) = self.space, self.space.mesh.axes
        xi = (space.axes[0] + moves.reshape(len(slopes), -1)).clip(axis.low, axis.high).ravel()
        x, stretch, _, speed = space.chart.derivatives(t, [xi])
        (drift,), ((sigma,),) = space.equation.coefficients(t, x)
        velocity = drift - self._correction(t, x, sigma) / 2 - speed[0] + sigma * slopes.repeat(space.size)
        speeds = np.nan_to_num(velocity / stretch[0]).reshape(len(slopes), -1)
        fastest = _FASTEST * np.abs(speeds[:, space.outwards <= 0.75]).max(initial=0)
        return np.asarray(speeds.clip(-fastest, fastest).ravel())

    def _correction(self, t: float, x: Array, sigma: Array) -> Array:
        """σσ'."""
        equation = self.space.equation
        field = equation.diffusion[0][0]
        if isinstance(field, FormulaField):
            return np.asarray(sigma * field.derivative("x1")(t, x))
        step = _DIFFERENCE * math.sqrt(equation.T)
        near, far = (field(t, x + k * step * sigma) - field(t, x - k * step * sigma) for k in (1, 2))
        return np.asarray((8 * near - far) / (12 * step))
