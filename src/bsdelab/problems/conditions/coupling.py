"""An equation whose drift or diffusion has y or z, or whose driver has derivatives of u.

Its PDE is u_t + H(t, x, u, ∇u, ∇²u) = 0, with H = b·∇u + tr(σσᵀ∇²u)/2 + f, and z = ∇u σ(t, x, u, z).
Vectors and matrices are lists here, of arrays or of scalars.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.problems.fields import Field, FormulaField

_NEWTON_STEPS, _ARRIVED = 30, 1e-13

Matrix = Sequence[Sequence[Any]]


class Coupling(NamedTuple):
    drift: Sequence[Field]
    diffusion: Sequence[Sequence[Field]]
    # After z1..zd, it reads the gradient and then the Hessian, up to this order.
    driver: Field
    order: int

    @property
    def fields(self) -> list[Field]:
        return [self.driver, *self.drift, *(entry for row in self.diffusion for entry in row)]

    @property
    def is_second_order(self) -> bool:
        """Whether H is other than a known multiple of ∇²u, plus terms of lower order."""
        return self.order == 2 or any(has(entry, "yz") for row in self.diffusion for entry in row)

    def noise_at(
        self, t: Any, x: Points, is_rough: bool = False
    ) -> Callable[[Any, Points], tuple[Points, Matrix]]:
        """(y, ∇u) ↦ (z, σ). z is NaN where its equation has no solution. A rough σ is that at z = 0."""
        d, entries = len(self.drift), [[entry.at(t, x) for entry in row] for row in self.diffusion]
        names = [f"z{i + 1}" for i in range(d)]
        slopes = [
            (k, j, i, entry.derivative(name))
            for (k, j), (i, name) in product(np.ndindex(d, d), enumerate(names))
            if not is_rough and has(entry := self.diffusion[k][j], "z")
        ]
        is_affine = not any(part.depends_on("z") for *_, slope in slopes for part in (slope, *slope.switches))
        staged = [(k, j, i, slope.at(t, x)) for k, j, i, slope in slopes]

        def noise(y: Any, gradient: Points) -> tuple[Points, Matrix]:
            z = np.zeros((d, *np.broadcast_shapes(np.shape(x[0]), np.shape(y), np.shape(gradient[0]))))
            for iteration in range(_NEWTON_STEPS):
                sigma = [[entry(y, z)[0] for entry in row] for row in entries]
                excess = np.array(
                    [sum((gradient[k] * sigma[k][j] for k in range(d)), -z[j]) for j in range(d)]
                )
                is_open = np.abs(excess).max(axis=0) > _ARRIVED * np.abs(z).max(axis=0)
                if not staged or (iteration and (is_affine or not is_open.any())):
                    return z + excess * (not staged), sigma
                jacobian = np.multiply.outer(np.eye(d), np.ones(z.shape[1:]))
                for k, j, i, slope in staged:
                    jacobian[j, i] -= gradient[k] * slope(y, z)[0]
                z = z + solved(jacobian, excess)
            return np.where(is_open, np.nan, z), sigma

        return noise

    def arguments(self, z: Points, gradient: Points, hessian: Matrix) -> Points:
        """What the driver reads as its z."""
        return [*z, *gradient, *(entry for row in hessian for entry in row)] if self.order else z

    def covariance(self, t: float, x: Points, y: Array, gradient: Points, hessian: Matrix) -> Array:
        """Twice ∂H/∂∇²u, shaped (d, d, points): that of the PDE, linearised around these values."""
        d, (z, sigma) = len(self.drift), self.noise_at(t, x)(y, gradient)
        found = np.zeros((d, d, *y.shape))
        for k, j in np.ndindex(d, d):
            found[k, j] += sum(a * b for a, b in zip(sigma[k], sigma[j], strict=True))
            if self.order == 2:
                slope = self.driver.derivative(f"z{d * (2 + k) + j + 1}")
                found[[k, j], [j, k]] += slope(t, x, y, self.arguments(z, gradient, hessian)) * (1 + (k == j))
        return found


def has(field: Field, letters: str) -> bool:
    """A coefficient that is a Python function has neither y nor z."""
    return isinstance(field, FormulaField) and field.depends_on(letters)


def solved(matrix: Array, right: Array) -> Array:
    """At each point, along the trailing axes; NaN where the matrix is singular."""
    if len(right) == 1:
        return np.asarray(right / matrix[0])
    matrix = np.moveaxis(np.broadcast_to(matrix, (len(right), *right.shape)), (0, 1), (-2, -1))
    is_regular = np.abs(np.linalg.det(np.nan_to_num(matrix))) > 0
    found = np.linalg.solve(
        np.where(is_regular[..., None, None], matrix, np.eye(len(right))),
        np.moveaxis(right, 0, -1)[..., None],
    )
    return np.where(is_regular, np.moveaxis(found[..., 0], -1, 0), np.nan)
