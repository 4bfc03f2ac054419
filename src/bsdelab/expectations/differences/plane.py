"""The differences in d = 2, where a step solves along one axis at a time.

The differences are central. With a mixed derivative they would not be monotone anyway, and so they keep their
second order where the drift dominates, as along a coordinate without noise.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.expectations.differences import bounds
from bsdelab.expectations.differences.averages import averaged
from bsdelab.expectations.differences.lines import line_solver
from bsdelab.expectations.differences.space import Differences
from bsdelab.expectations.differences.stencils import interpolated, times
from bsdelab.expectations.fixed_nodes.region import Region
from bsdelab.expectations.implicit import SplitSpace
from bsdelab.expectations.interface import Change
from bsdelab.expectations.method import Goal
from bsdelab.numerics.quadrature import Sampled
from bsdelab.problems.equation import Equation

# A correlation under this is round-off.
_ROUND_OFF = 1e-14
# The counted work of the generator on a function, in about seconds: for Python, and for each node.
_GENERATOR_WORK = (2e-5, 5e-9)
# The same for the solves along both axes.
_SOLVE_WORK = (1e-5, 8e-9)
# The same for factorising them, and for reading the coefficients at a new time.
_FACTOR_WORK = (1.5e-4, 8e-8)
# The same for each entry of the inverses that couple the unknowns of a system, with none for Python.
_INVERSE_WORK = 1e-7
# The same for reading a function on some points.
_SAMPLE_WORK = (3e-4, 1.5e-7)


class _Generator(NamedTuple):
    # Its parts along each axis.
    along: list[Array]
    # The factor on the mixed derivative, if that is not 0.
    mixed: Array | None


class Plane(Differences, SplitSpace):
    # A step does little with z.
    entry_work = 4e-9

    def __init__(
        self, equation: Equation, regions: Sequence[Region], nodes: Sequence[Array], radius: float, goal: Goal
    ) -> None:
        super().__init__(equation, regions, nodes, radius, goal)
        # A step reads it at both of its ends.
        self._generator_at = lru_cache(2)(self._generator)
        self._corners_at = lru_cache(2)(self._corners)

    def _generator_in(self, t: float) -> _Generator:
        return self._generator_at(0.0 if self.equation.process.is_autonomous else t)

    def _generator(self, t: float) -> _Generator:
        self._count(_FACTOR_WORK)
        drift, half_variance, sigma = self.coefficients_in(t)
        along = [self._advection(k, drift[k]) + half_variance[k] * self.second[k] for k in (0, 1)]
        # On an edge, where one second difference is 0, a mixed one alone would be unstable.
        mixed = (sigma[0] * sigma[1]).sum(axis=0) * (self.second[0][1] != 0) * (self.second[1][1] != 0)
        is_correlated = (np.abs(mixed) > _ROUND_OFF * np.sqrt(half_variance.prod(axis=0))).any()
        return _Generator(along, mixed if is_correlated else None)

    def _advection(self, axis: int, speed: Array) -> Array:
        """No data flow in through an edge that is only where the nodes stop."""
        is_inflow = np.where(speed < 0, self.back[axis], self.ahead[axis]) == 0
        return np.asarray(np.where(is_inflow, 0, speed) * self.first[axis])

    def generated(self, t: float, y: Array) -> Array:
        self._count(_GENERATOR_WORK)
        (along, mixed), stride = self._generator_in(t), self.strides[0]
        found = times(along[0], y, stride)
        found += times(along[1], y)
        if mixed is not None:
            found += mixed * times(self.first[0], times(self.first[1], y), stride)
        return found if self.jumps is None else found + self.jumps.applied(t, y)

    def factorised(
        self, t: float, weight: float, in_y: Any, in_z: Sequence[Any], held: Array
    ) -> Callable[[Array], Array]:
        self._count(_FACTOR_WORK)
        sigma, solvers = self.coefficients_in(t).sigma, []
        for k, matrix in enumerate(self._generator_in(t).along):
            if any(map(np.any, in_z)):
                matrix = matrix + self._advection(k, sigma[k, 0] * in_z[0] + sigma[k, 1] * in_z[1])
            matrix = weight * matrix
            # The first factor takes all of the driver's damping. Growth stays explicit, so no pivot vanishes.
            matrix[1] = 1 - weight * np.minimum(in_y, 0) * (k == 0)
            matrix[:, held] = [[0], [1], [0]]
            down, diagonal, up = np.ascontiguousarray(matrix.reshape(3, *self.shape).swapaxes(1 + k, 2))
            solvers.append(line_solver(down, up, diagonal))

        def solve(right: Array) -> Array:
            self._count(_SOLVE_WORK)
            return np.asarray(solvers[1](solvers[0](right.reshape(self.shape).T).T).ravel())

        return solve

    def corners(self, t: float) -> Array:
        return self._corners_at(t if self.bounds_vary else 0.0)

    def _corners(self, t: float) -> Array:
        if not self.equation.conditions.obstacles:
            return np.zeros(0, dtype=int)
        return np.setdiff1d(np.flatnonzero(bounds.corners(self, self.bounds(t))), self.stopping_nodes)

    def transformed(self, t: float, y: Array, change: Change) -> Array:
        def sample(x: Points) -> Sampled:
            def later(other: Points | None) -> Array:
                if other is None and x is self.points(t):
                    return y
                return interpolated([axis.x for axis in self.axes], list(y), other or x, is_bounded=True)

            self.spend(_SAMPLE_WORK[0] + _SAMPLE_WORK[1] * x[0].size)
            return change(x, self.is_needed(x), later)

        fields = [self.equation.terminal, *self.equation.conditions.obstacles]
        names_kinks = all(field.is_formula or field.switches for field in fields)
        return np.asarray(averaged(self, sample, names_kinks).clip(*self.bounds(t)))

    def for_unknown(self, equation: Equation) -> "Plane":
        return Plane(equation, self.regions, [axis.x for axis in self.axes], self.radius, self.goal)

    def _count(self, work: tuple[float, float]) -> None:
        self.spend(work[0] + work[1] * self.size)


class SystemPlane(Plane):
    """Its unknowns lie end to end. What their drivers read of each other is solved node by node."""

    def generated(self, t: float, y: Array) -> Array:
        rows = zip(self.own_parts, y.reshape(-1, self.size), strict=True)
        return np.concatenate([part.generated(t, own) for part, own in rows])

    def factorised(
        self, t: float, weight: float, in_y: Any, in_z: Sequence[Any], held: Array
    ) -> Callable[[Array], Array]:
        (unknowns, nodes), is_coupled, solvers = np.divmod(held, self.size), in_y.ndim == 3, []
        for k, part in enumerate(self.own_parts):
            own_z = [each[k, k] if each.ndim == 3 else each[k] for each in in_z]
            solvers.append(
                part.factorised(t, weight, 0.0 if is_coupled else in_y[k], own_z, nodes[unknowns == k])
            )
        if is_coupled:
            # A node that is held gets no change, so it is the same everywhere unless there are any.
            rates = np.moveaxis(in_y + np.zeros(self.size if held.size else 1), 2, 0)
            rates[nodes, unknowns] = 0
            inverse = np.linalg.inv(np.eye(len(solvers)) - weight * rates)
            self.spend(_INVERSE_WORK * inverse.size)

        def solve(right: Array) -> Array:
            rows = right.reshape(-1, self.size)
            rows = np.einsum("nij,jn->in", inverse, rows) if is_coupled else rows
            return np.concatenate([solver(own) for solver, own in zip(solvers, rows, strict=True)])

        return solve

    def _corners(self, t: float) -> Array:
        return np.concatenate([k * self.size + part.corners(t) for k, part in enumerate(self.own_parts)])
