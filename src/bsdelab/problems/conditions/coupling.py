"""An equation whose drift or diffusion has y or z, or whose driver has derivatives of u.

Its PDE is u_t + H(t, x, u, ∇u, ∇²u) = 0, with H = b·∇u + tr(σσᵀ∇²u)/2 + f, and z = ∇u σ(t, x, u, z).
Vectors and matrices are lists here, of arrays or of scalars.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bsdelab.arrays import Array, Mask, Points
from bsdelab.numerics.linear import solved
from bsdelab.problems.fields import Field, coordinate_names
from bsdelab.problems.formulas.field import FormulaField
from bsdelab.problems.forward.entrywise import EntrywiseProcess

# Newton's method for z = ∇u σ(z) gives up after so many steps, where there is no solution.
_NEWTON_STEPS = 30
# It has arrived once the equation holds to this share of z, which is about round-off.
_ARRIVED = 1e-13

Matrix = Sequence[Sequence[Any]]


class Coupling(NamedTuple):
    process: EntrywiseProcess
    # Its named inputs are the derivatives of u, up to this order.
    driver: Field
    order: int
    # Whether the reference process has a diffusion of its own, so that its driver reads ∇²u.
    is_second_order: bool

    def noise_at(self, t: Any, x: Points) -> Callable[..., tuple[Points, Matrix]]:
        """(y, ∇u) ↦ (z, σ). z is NaN where its equation has no solution. A rough σ is that at z = 0."""
        diffusion = self.process.diffusion
        d, entries = len(diffusion), [[entry.at(t, x) for entry in row] for row in diffusion]
        slopes = [
            (k, j, i, diffusion[k][j].derivative(f"z{i + 1}"))
            for k, j, i in np.ndindex(d, d, d)
            if has(diffusion[k][j], "z")
        ]
        is_affine = not any(part.depends_on("z") for *_, slope in slopes for part in (slope, *slope.switches))
        staged = [(k, j, i, slope.at(t, x)) for k, j, i, slope in slopes]

        def noise(y: Any, gradient: Points, is_rough: bool = False) -> tuple[Points, Matrix]:
            z = np.zeros((d, *np.broadcast_shapes(np.shape(x[0]), np.shape(y), np.shape(gradient[0]))))
            for iteration in range(_NEWTON_STEPS):
                sigma = [[entry(y, z)[0] for entry in row] for row in entries]
                excess = np.array(
                    [sum((gradient[k] * sigma[k][j] for k in range(d)), -z[j]) for j in range(d)]
                )
                if is_rough or not staged:
                    return excess, sigma
                is_open = np.abs(excess).max(axis=0) > _ARRIVED * np.abs(z).max(axis=0)
                if iteration and (is_affine or not is_open.any()):
                    return z, sigma
                jacobian = np.multiply.outer(np.eye(d), np.ones(z.shape[1:]))
                for k, j, i, slope in staged:
                    jacobian[j, i] -= gradient[k] * slope(y, z)[0]
                z = z + solved(jacobian, excess)
            return np.where(is_open, np.nan, z), sigma

        return noise

    def z_of(self, u: Field, t: float, x: Points, needed: Mask) -> Array:
        gradient = [u.derivative(name).defined(t, x, needed) for name in coordinate_names(x)]
        return np.array(self.noise_at(t, x)(u(t, x), gradient)[0])

    def covariance(self, t: float, x: Points, y: Array, gradient: Points, hessian: Matrix) -> Array:
        """Twice ∂H/∂∇²u, shaped (d, d, points): that of the PDE, linearised around these values."""
        d, (z, sigma) = len(x), self.noise_at(t, x)(y, gradient)
        found, inputs = np.zeros((d, d, *y.shape)), named_gradient(gradient) | named_hessian(hessian)
        for k, j in np.ndindex(d, d):
            found[k, j] += sum(a * b for a, b in zip(sigma[k], sigma[j], strict=True))
            if self.order == 2:
                slope = self.driver.derivative(hessian_name(k, j))(t, x, y, z, **inputs)
                found[k, j] += slope
                found[j, k] += slope
        return found


def hessian_name(k: int, j: int) -> str:
    return f"u_x{k + 1}x{j + 1}"


def named_gradient(gradient: Points) -> dict[str, Any]:
    return {f"u_x{k + 1}": slope for k, slope in enumerate(gradient)}


def named_hessian(hessian: Matrix) -> dict[str, Any]:
    return {hessian_name(k, j): entry for k, row in enumerate(hessian) for j, entry in enumerate(row)}


def has(field: Field, letters: str) -> bool:
    """A coefficient that is a Python function has neither y nor z."""
    return isinstance(field, FormulaField) and field.depends_on(letters)
