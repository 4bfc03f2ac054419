"""Expectations in d = 1 where X takes one Euler step over each whole lag, as in most papers' experiments.

With ξ standard normal, and b and σ taken at (t, x),

    E[v] = E[v(x + bτ + σ√τ ξ)],      E[H v] = E[ξ v(x + bτ + σ√τ ξ)]/√τ.

The step depends on W through its increment alone, so every class of weights gives this same H.
"""

import math

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.charts import inverse
from bsdelab.expectations.grid.kinks import Interpolant
from bsdelab.expectations.grid.tensor import Grid
from bsdelab.expectations.interface import History, Step
from bsdelab.inputs.documents import KeyFault

# The normal density is round-off beyond so many standard deviations, and so is its transform.
_TAIL = 8.5
# A step may leave the grid with this probability. Beyond that, its values would depend on the grid's edge.
_MOST_LEAVING = 1e-6
# The levels are read at so many ends of steps at once, which bounds the memory that takes.
_ENDS_AT_ONCE = 4000


class EulerHistory(History):
    """Such steps do not compose, so it keeps the levels as they were."""

    space: Grid
    # Of the steps between the rows.
    lengths: tuple[float, ...] = ()

    def summed(self, step: Step, y: Array, f: Array) -> tuple[Array, Array | None]:
        found = super().summed(step, y, f)
        self.rows = self._levels
        return found

    def conditioned(self, step: Step, rows: Array) -> tuple[Array, Array]:
        self._levels, self.lengths = rows, (step.h, *self.lengths)[: max(step.y_lags, step.f_lags)]
        lags = np.r_[: step.y_lags, : step.f_lags]
        means, weighted = np.empty((2, *rows.shape))
        for lag, span in enumerate(np.cumsum(self.lengths).tolist()):
            means[lags == lag], weighted[lags == lag] = self._across(step.t, span, rows[lags == lag])
        return means, step.weights[1].dot(weighted)[None]

    def _across(self, t: float, span: float, rows: Array) -> tuple[Array, Array]:
        """E[v] and E[H v], by a trapezoidal rule in ξ that resolves the grid's shortest wave."""
        grid, (axis,), (p,) = self.space, self.space.mesh.axes, self.space.half_widths
        (x,) = grid.points(t)
        (drift,), ((sigma,),) = grid.equation.entrywise.coefficients(t, [x], grid.needed)
        deviation = np.nan_to_num(sigma) * math.sqrt(span)
        cells = np.abs(deviation / np.gradient(x))[grid.needed].max()
        if not math.isfinite(cells):
            raise KeyFault("forward", "an Euler step of X needs a diffusion that is not 0")
        stride = 2 * math.pi / (math.pi * cells + _TAIL)
        xi = stride * np.arange(-math.ceil(_TAIL / stride), math.ceil(_TAIL / stride) + 1)
        weights = np.exp(xi**2 / -2) / np.exp(xi**2 / -2).sum()

        ends = x + np.nan_to_num(drift) * span + np.outer(xi, deviation)
        table = np.linspace(axis.low, axis.high, 2 * axis.points + 1)
        self._require_inside(t, span, weights, ends, grid.chart.points(t + span, [table[[0, -1]]])[0])
        interpolant, sums = Interpolant(rows[None], p), np.zeros((len(rows), 2, grid.size))
        both, count = np.array([weights, weights * xi / math.sqrt(span)]), max(_ENDS_AT_ONCE // grid.size, 1)
        for some in (slice(first, first + count) for first in range(0, len(xi), count)):
            there = inverse(grid.chart, t + span, table, ends[some].ravel()).reshape(-1, grid.size)
            positions = (there.reshape(-1, 1) - grid.axes[0][0]) / axis.spacing + p
            values = interpolant.on_panels(np.zeros(there.size, dtype=int), positions)
            sums += both[:, some] @ values.reshape(len(rows), *there.shape)
        return sums[:, 0], sums[:, 1]

    def _require_inside(self, t: float, span: float, weights: Array, ends: Array, edges: Array) -> None:
        depths, T = self.space.squared_depth, self.space.equation.T
        # About the law of X at t.
        law = np.exp((depths - depths.min()) * T / (-2 * t - 1e-9 * T))
        leaving = weights @ ((ends < edges.min()) | (ends > edges.max())) @ law / law.sum()
        if leaving > _MOST_LEAVING:
            raise KeyFault(
                "forward",
                f"an Euler step of length {span:.3g} from t = {t:.3g} leaves the states that X can reach, "
                f"with a probability of about {leaving:.0e}, and the equation has no values there. Use more "
                "steps, or leave forward out",
            )
