"""Expectations when X is a function of t and W: the multinomial walk, and its Gaussian limit.

The grid is in W, whose coordinates are independent, so each operator acts one axis at a time. With ξ
a standard increment, normal or with its first K moments,

    P v(w) = E[v(w + √h ξ)],      Q v(w) = E[ξ v(w + √h ξ)]/√h.

Each is a convolution, whose symbol is that of this formula with the grid's differences for the derivatives.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.expectations.diffusion.euler import EulerHistory
from bsdelab.expectations.grid.method import GridMethod
from bsdelab.expectations.grid.stencils import DENSE_POINTS, Stencil, WideGaussian
from bsdelab.expectations.grid.tensor import Grid, Mesh, outer
from bsdelab.expectations.interface import History, Law, Lookahead, Step
from bsdelab.expectations.laws import mean_kernel, slope_kernel
from bsdelab.expectations.method import Load
from bsdelab.inputs.documents import KeyFault
from bsdelab.problems.equation import Equation
from bsdelab.problems.forward.walk import Walk

# Operators are kept for so many lengths of step: those of an adaptive run, and not all of a graded one.
_LENGTHS_KEPT = 32


class WalkChart:
    """ξ = W."""

    def __init__(self, walk: Walk, T: float) -> None:
        self.walk, d = walk, len(walk.x0)
        self.origin: Sequence[float] = [0.0] * d
        self.units: Sequence[float] = [math.sqrt(T)] * d
        self.walls: Sequence[tuple[float, float]] = [(-math.inf, math.inf)] * d

    def points(self, t: float | Array, xi: Points) -> Points:
        return self.moved(t, self.at_start(xi))

    def at_start(self, xi: Points) -> Points:
        """The ξ need only broadcast together, and each coordinate reads only those that move it."""
        x = []
        for x0, geometric, row in zip(self.walk.x0, self.walk.geometric, self.walk.sigma, strict=True):
            terms = [entry * w for entry, w in zip(row, xi, strict=True) if entry] or [0 * xi[0]]
            noise = sum(terms[1:], terms[0])
            x.append(x0 * np.exp(noise) if geometric else x0 + noise)
        return x

    def moved(self, t: float | Array, x: Points) -> Points:
        if not self.walk.rates.any():
            return x
        return [
            start * np.exp(rate * t) if geometric else start + rate * t
            for start, rate, geometric in zip(x, self.walk.rates, self.walk.geometric, strict=True)
        ]

    def span(self, axis: int, radius: float) -> tuple[float, float]:
        return -radius * self.units[axis], radius * self.units[axis]

    def depth(self, axis: int, xi: Array) -> Array:
        return np.abs(xi) / self.units[axis]

    def at_depth(self, axis: int, depth: Array) -> Array:
        return depth * self.units[axis]

    def locate(self, x: Sequence[float]) -> Array:
        return self.walk.locate(0.0, np.c_[list(x)])[:, 0]

    def noise(self, t: float, xi: Points) -> Array:
        return np.multiply.outer(np.eye(len(xi)), np.ones(xi[0].shape))


class WalkMethod(GridMethod):
    chart: WalkChart
    ACCURACY = (1e-14, 1e-12, 1e-10, 1e-6, 1e-4, 1e-3)
    ROUGH_DENSITY = (160.0, 8.0, 3.0, 1.5)

    def __init__(self, equation: Equation) -> None:
        assert equation.process.walk is not None
        super().__init__(equation, WalkChart(equation.process.walk, equation.T))

    def require(self, law: Law) -> None:
        if math.isfinite(law.K) and self.kinks.terminal:
            raise KeyFault(
                "K",
                f"the terminal condition of {self.equation.spec.name} has a kink or a jump, which a finite "
                "walk never smooths, so no grid can follow its values. Use K = inf, for exact expectations",
            )

    def space(self, mesh: Mesh) -> "WalkSpace":
        return WalkSpace(self.equation, self.chart, mesh)

    def numbers_held(self, mesh: Mesh, load: Load) -> int:
        d, r = len(mesh.axes), load.r
        # The copies of the history, the starting levels, the driver's arrays and the Z still to come.
        per_node = 4 * (r + 2) + r * (d + 1) + 7 * d + 16 + 4 * r * d * (not load.is_uniform)
        return per_node * math.prod(mesh.points) * self.equation.numbers_a_value + load.laws * sum(
            mesh.points
        )


class WalkSpace(Grid):
    chart: WalkChart

    def __init__(self, equation: Equation, chart: WalkChart, mesh: Mesh) -> None:
        super().__init__(equation, chart, mesh)
        self.means = lru_cache(_LENGTHS_KEPT)(self._means)
        self._latest: tuple[float, Points] = math.nan, ()
        self._wide = lru_cache(_LENGTHS_KEPT)(self._wide_gaussian)

    @cached_property
    def _start(self) -> Points:
        return self.chart.at_start(self.xi)

    def points(self, t: float) -> Points:
        if t != self._latest[0]:
            self._latest = t, self.chart.moved(t, self._start)
        return self._latest[1]

    def z_from(self, t: float, y: Array) -> Array:
        return self.slopes[0](y)[None] if self.d == 1 else np.array([slope(y) for slope in self.slopes])

    def z_from_each(self, t: float, rows: Array) -> Array:
        return np.stack([slope(rows) for slope in self.slopes], axis=1)

    def for_unknown(self, equation: Equation) -> "WalkSpace":
        return WalkSpace(equation, self.chart, self.mesh)

    def mean(self, rows: Array, t: float, h: float) -> Array:
        for mean in self._wide(h) or self.means(math.inf, h):
            self.spend(mean.cost * (rows.size + self.size))
            rows = mean(rows)
        return rows

    def _wide_gaussian(self, h: float) -> list[WideGaussian]:
        spread, N, _ = self._scaled(h, 0)
        is_wide = self.d == 1 and N > DENSE_POINTS and spread >= WideGaussian.LEAST_SPREAD
        return [WideGaussian(spread, N)] if is_wide else []

    def history(self, lookahead: Lookahead, law: Law) -> History:
        # With constant coefficients, an Euler step is exact.
        if law.is_euler and any(self.chart.walk.geometric):
            return EulerHistory(self)
        # For a function of W, Gaussian integration by parts makes ψ and φ drop out.
        return History(self) if math.isinf(law.K) else _WalkHistory(self, lookahead, law)

    def _means(self, K: float, h: float) -> list[Stencil]:
        """P along each axis."""
        stencils: list[Stencil] = []
        for axis, cells in enumerate(self.mesh.axes):
            twin = self.mesh.axes.index(cells)
            stencils.append(
                stencils[twin].along(self.shape, axis)
                if twin < axis
                else Stencil(mean_kernel(K, *self._scaled(h, axis)), self.shape, axis)
            )
        return stencils

    def weighted_means(self, K: float, h: float) -> list[Stencil]:
        """Q = E[ΔW ·]/h along each axis."""
        kernels = (slope_kernel(K, *self._scaled(h, k)) / self.spacings[k] for k in range(self.d))
        return [Stencil(kernel, self.shape, axis) for axis, kernel in enumerate(kernels)]

    def _scaled(self, h: float, axis: int) -> tuple[float, int, int]:
        return math.sqrt(h) / self.spacings[axis], self.shape[axis], self.half_widths[axis]

    def laws(self, times: Array, K: float) -> Callable[[int], Array]:
        return self._laws([weights[0] for weights in self.target_weights], times, K)

    def laws_from(self, law: Array, times: Array) -> Callable[[int], Array]:
        return self._laws([law], times, math.inf)

    def _laws(self, first: list[Array], times: Array, K: float) -> Callable[[int], Array]:
        marginals = [np.empty((len(times), N)) for N in self.shape]
        for axis, marginal in enumerate(marginals):
            marginal[0], last = first[axis], math.nan
            for i, h in enumerate(np.diff(times)):
                if not abs(h - last) <= 1e-9 * h:
                    # P is symmetric, so it moves laws forward too.
                    push, last = Stencil(mean_kernel(K, *self._scaled(h, axis)), marginal.shape[1:], 0), h
                marginal[i + 1] = push(marginal[i])
        return lambda i: outer([marginal[i] for marginal in marginals])


class _WalkHistory(History):
    """Lag j is j steps of the walk. Its H is the sum of their increments over the time they span."""

    space: WalkSpace

    def __init__(self, space: WalkSpace, lookahead: Lookahead, law: Law) -> None:
        super().__init__(space)
        self.lookahead, self.K, self.psi, self.h = lookahead, law.K, law.psi, math.nan
        self.owed = np.zeros((0 if lookahead.is_uniform else lookahead.r, space.d, space.size))

    def conditioned(self, step: Step, rows: Array) -> tuple[Array, Array | None]:
        if step.h != self.h:
            self.h, self.P = step.h, self.space.means(self.K, step.h)
            self.Q = self.space.weighted_means(self.K, step.h)
        if math.isinf(self.psi):
            return self._mean(rows), None
        if self.lookahead.is_uniform:
            # Equal steps commute, so every increment of a lag may be taken for the first.
            return self._mean(rows), np.array(self._weighted(step.weights[1].dot(rows)))
        pending = self.lookahead.pending(step)
        shares = (step.h * pending.weights / pending.spans).dot(rows)
        owed = self._mean(self.owed) + np.stack(self._weighted(shares), axis=1)
        self.owed = np.concatenate([owed[1:], np.zeros_like(owed[:1])])
        return self._mean(rows), owed[0]

    def _mean(self, values: Array, but: int = -1) -> Array:
        for axis, mean in enumerate(self.P):
            values = values if axis == but else mean(values)
        return values

    def _weighted(self, values: Array) -> list[Array]:
        return [weighted(self._mean(values, but=axis)) for axis, weighted in enumerate(self.Q)]
