"""A coupled equation as a plain one, for a reference process whose b0 and σ0 are free of y and z.

The driver takes up the difference: F = f + (b - b0)·∇u + tr((σσᵀ - σ0σ0ᵀ)∇²u)/2. The loop's z is then ∇u σ0.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from bsdelab.arrays import Array, Mask, Points
from bsdelab.errors import InputError
from bsdelab.problems.conditions.coupling import Coupling, hessian_name, named_gradient, named_hessian
from bsdelab.problems.equation import Equation, InZ
from bsdelab.problems.fields import Field, Stage, Switched, coordinate_names
from bsdelab.problems.forward.entrywise import EntrywiseProcess


class DecoupledDriver(Field):
    """F. The entries of ∇²u are among its inputs.

    Surveys of the data know no ∇²u, and try values of z that no solution has, at which z = ∇u σ may have a
    pole. So without those entries it gives a rough picture: ∇²u is 0, and σ is that at z = 0.
    """

    def __init__(self, coupling: Coupling, reference: EntrywiseProcess, solution: Field | None) -> None:
        """With a `solution`, F has the source term that makes it exact."""
        self.coupling = coupling
        self.reference = reference
        self.solution = solution
        self.d = len(reference.x0)
        self.fields, self.blame = [coupling.driver, *coupling.process.fields], self._blame
        self.operations = 3 * sum(field.operations for field in self.fields) + 30 * self.d**2
        self.takes_many_times = all(field.takes_many_times for field in self.fields)

    def _blame(self, cause: str) -> InputError:
        return self.coupling.driver.blame(f"or a coefficient, or the solution z of z = ∇u·diffusion, {cause}")

    def depends_on(self, letters: str) -> bool:
        fields = [*self.fields, *filter(None, [self.solution])]
        return bool({*letters} & {"x", "z"}) or any(field.depends_on(letters) for field in fields)

    def at(self, t: Any, x: Points) -> Stage:
        of_gradient, gradient_of = self._of_gradient_at(t, x), self.reference.gradient_at(t, x)
        source = 0.0 if self.solution is None else self._residual(self.solution, t, x, of_gradient)
        return lambda y, z, **inputs: (of_gradient(y, gradient_of(z), inputs) - source,)

    def _of_gradient_at(self, t: Any, x: Points) -> Callable[[Any, Points, dict[str, Any]], Any]:
        """(y, ∇u, inputs) ↦ F."""
        coupling, d = self.coupling, self.d
        noise, f = coupling.noise_at(t, x), coupling.driver.at(t, x)
        drifts = [
            (k, own.at(t, x), other.at(t, x)(None, None)[0])
            for k, (own, other) in enumerate(zip(coupling.process.drift, self.reference.drift, strict=True))
            if own is not other
        ]
        variances = [self.reference.diffusion[k][k].at(t, x)(None, None)[0] ** 2 for k in range(d)]

        def of_gradient(y: Any, gradient: Points, inputs: dict[str, Any]) -> Any:
            has_hessian = self.coupling.is_second_order and hessian_name(0, 0) in inputs
            z, sigma = noise(y, gradient, not has_hessian)
            if coupling.order:
                inputs = named_gradient(gradient) | named_hessian(np.zeros((d, d)).tolist()) | inputs
            total = f(y, z, **inputs)[0] if coupling.driver.is_formula else f(y, z)[0]
            for k, own, other in drifts:
                total = total + (own(y, z)[0] - other) * gradient[k]
            for k, j in np.ndindex(d, d) if has_hessian else ():
                covariance = sum(a * b for a, b in zip(sigma[k], sigma[j], strict=True))
                total = total + (covariance - variances[k] * (k == j)) / 2 * inputs[hessian_name(k, j)]
            # Where z has no value, F has none either.
            return total + 0 * z[0]

        return of_gradient

    def _residual(self, u: Field, t: Any, x: Points, of_gradient: Callable[..., Any]) -> Any:
        y, gradient, hessian = jet(u, t, x)
        drift, sigma = self.reference.coefficients(t, x)
        generated = (drift * gradient).sum(axis=0) + np.einsum(
            "ki...,ji...,kj...->...", sigma, sigma, hessian
        ) / 2
        return u.derivative("t")(t, x) + generated + of_gradient(y, gradient, named_hessian(hessian))

    def inputs_from(
        self, t: float, x: Callable[[float], Points], z: Array, z_from: Callable[[float, Array], Array]
    ) -> dict[str, Array]:
        if not self.coupling.is_second_order:
            return {}
        gradient_of = self.reference.gradient_at(t, x(t))
        return named_hessian([list(gradient_of(z_from(t, slope))) for slope in gradient_of(z)])

    @cached_property
    def switches(self) -> tuple[Field, ...]:
        """Only what they depend on may be asked of those that have z, which is not the loop's."""
        return tuple(switch for field in self.fields for switch in field.switches)

    def with_switches_as_inputs(self, with_kinks: bool) -> Switched:
        driver, jumps, _ = self.coupling.driver.with_switches_as_inputs(False)
        if not jumps or self.solution is not None:
            return Switched(self, {}, {})
        return Switched(
            DecoupledDriver(self.coupling._replace(driver=driver), self.reference, None), jumps, {}
        )


def jet(u: Field, t: Any, x: Points) -> tuple[Array, list[Array], list[list[Array]]]:
    """u, ∇u and ∇²u."""
    slopes = [u.derivative(name) for name in coordinate_names(x)]
    hessian = [[slope.derivative(name)(t, x) for name in coordinate_names(x)] for slope in slopes]
    return u(t, x), [slope(t, x) for slope in slopes], hessian


class Decoupled(Equation):
    driver: DecoupledDriver

    def stated_z(self, t: float, x: Points, y: Array, z: Array) -> Array:
        if not self.driver.coupling.is_second_order:
            return z
        found = np.array(self.driver.coupling.noise_at(t, x)(y, self.entrywise.gradient_at(t, x)(z))[0])
        # The driver has met these values, so only those next to an edge can lack one.
        return np.where(np.isfinite(found) | ~np.isfinite(z), found, 0)

    def driver_on(self, u: Field, t: float, x: Array, needed: Mask) -> Array:
        y, _, hessian = jet(u, t, x)
        return self.driver.defined(t, x, needed, y, self.z_of(u, t, x, needed), **named_hessian(hessian))

    @cached_property
    def in_z(self) -> InZ:
        """F is hardly ever affine in z."""
        return InZ.SINGULAR if super().in_z is InZ.SINGULAR else InZ.CURVED


def decoupled_by(stated: Equation, reference: EntrywiseProcess) -> Decoupled:
    assert stated.coupling is not None
    driver = DecoupledDriver(
        stated.coupling, reference, stated.solution if stated.spec.manufactured else None
    )
    return Decoupled(**stated.parts(process=reference, driver=driver, coupling=None, source=stated.stated))
