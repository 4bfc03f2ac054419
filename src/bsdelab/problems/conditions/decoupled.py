"""A coupled equation as a plain one, for a reference process whose b0 and σ0 are free of y and z.

The driver takes up the difference: F = f + (b - b0)·∇u + tr((σσᵀ - σ0σ0ᵀ)∇²u)/2. The loop's z is then ∇u σ0.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bsdelab.arrays import Array, Mask, Points
from bsdelab.errors import InputError
from bsdelab.problems.conditions.coupling import Coupling, Matrix, solved
from bsdelab.problems.equation import Equation, InZ
from bsdelab.problems.fields import CallableField, Field, FormulaField, Switched


class Reference(NamedTuple):
    drift: list[Field]
    # Diagonal, unless it is the equation's own.
    diffusion: list[list[Field]]

    def gradient_at(self, t: Any, x: Points) -> Callable[[Points], Array]:
        """∇u σ0 ↦ ∇u."""
        shape = np.broadcast_shapes(np.shape(t), np.shape(x[0]))
        transposed = np.empty((len(self.drift), len(self.drift), *shape))
        for k, j in np.ndindex(transposed.shape[:2]):
            transposed[j, k] = self.diffusion[k][j].at(t, x)(None, None)[0]
        return lambda z: solved(transposed, np.asarray(z))


class DecoupledDriver(CallableField):
    """F. After x and the coordinates of its jumps, it reads the entries of ∇²u.

    Surveys of the data know no ∇²u, and try values of z that no solution has, at which z = ∇u σ may have a
    pole. So without those entries it gives a rough picture: ∇²u is 0, and σ is that at z = 0.
    """

    def __init__(
        self, coupling: Coupling, reference: Reference, solution: Field | None, jumps: int = 0
    ) -> None:
        """With a `solution`, F has the source term that makes it exact."""
        super().__init__(lambda t, x, y, z: self.at(t, x)(y, z)[0], self._blame)
        self.coupling, self.reference, self.solution, self.d = (
            coupling,
            reference,
            solution,
            len(coupling.drift),
        )
        self.first_entry, self.reads_hessian = self.d + jumps, coupling.is_second_order
        self.operations = 3 * sum(field.operations for field in coupling.fields) + 30 * self.d**2
        self.takes_many_times = all(isinstance(field, FormulaField) for field in coupling.fields)

    def _blame(self, cause: str) -> InputError:
        return self.coupling.driver.blame(f"or a coefficient, or the solution z of z = ∇u·diffusion, {cause}")

    def depends_on(self, letters: str) -> bool:
        fields = [*self.coupling.fields, *filter(None, [self.solution])]
        return bool({*letters} & {"x", "z"}) or any(field.depends_on(letters) for field in fields)

    def at(self, t: Any, x: Points) -> Callable[[Any, Any], tuple[Any, ...]]:
        d, entries = self.d, x[self.first_entry :]
        hessian = [list(entries[k * d : (k + 1) * d]) for k in range(d)] if len(entries) else None
        excess, gradient_of = self._excess_at(t, x, hessian is None), self.reference.gradient_at(t, x)
        source = self._source(t, x)
        return lambda y, z: (excess(y, gradient_of(z), hessian) - source,)

    def _excess_at(self, t: Any, x: Points, is_rough: bool) -> Callable[[Any, Points, Matrix | None], Any]:
        """(y, ∇u, ∇²u) ↦ F."""
        coupling, d = self.coupling, self.d
        noise, f = coupling.noise_at(t, x, is_rough), coupling.driver.at(t, x[: self.first_entry])
        drifts = [
            (k, own.at(t, x), other.at(t, x)(None, None)[0])
            for k, (own, other) in enumerate(zip(coupling.drift, self.reference.drift, strict=True))
            if own is not other
        ]
        variances = [self.reference.diffusion[k][k].at(t, x)(None, None)[0] ** 2 for k in range(d)]

        def excess(y: Any, gradient: Points, hessian: Matrix | None) -> Any:
            z, sigma = noise(y, gradient)
            total = f(y, coupling.arguments(z, gradient, hessian or [[0 * z[0]] * d] * d))[0]
            for k, own, other in drifts:
                total = total + (own(y, z)[0] - other) * gradient[k]
            for k, j in np.ndindex(d, d) if hessian else ():
                covariance = sum(a * b for a, b in zip(sigma[k], sigma[j], strict=True))
                total = total + (covariance - variances[k] * (k == j)) / 2 * hessian[k][j]  # type: ignore[index]
            return total + 0 * z[0]

        return excess

    def _source(self, t: Any, x: Points) -> Any:
        if (u := self.solution) is None:
            return 0.0
        y, gradient, hessian = jet(u, t, x[: self.d])
        total = u.derivative("t")(t, x) + self._excess_at(t, x, False)(
            y, gradient, hessian if self.reads_hessian else None
        )
        for k, (drift, row) in enumerate(zip(*self.reference, strict=True)):
            total = total + drift(t, x) * gradient[k]
            for j, other in enumerate(self.reference.diffusion):
                total = (
                    total
                    + sum(a(t, x) * b(t, x) for a, b in zip(row, other, strict=True)) / 2 * hessian[k][j]
                )
        return total

    def curvatures(
        self, t: float, x: Points, z: Array, slopes: Callable[[float, Array], Array]
    ) -> list[Array]:
        gradient_of = self.reference.gradient_at(t, x)
        return [entry for slope in gradient_of(z) for entry in gradient_of(slopes(t, slope))]

    @cached_property
    def switches(self) -> tuple[Field, ...]:
        """Only what they depend on may be asked of those that have z, which is not the loop's."""
        return tuple(switch for field in self.coupling.fields for switch in field.switches)

    def with_switches_as_inputs(self, d: int, kinks: bool) -> Switched:
        driver, jumps, _ = self.coupling.driver.with_switches_as_inputs(d, False)
        if not jumps or self.solution is not None:
            return Switched(self, (), ())
        return Switched(
            DecoupledDriver(self.coupling._replace(driver=driver), self.reference, None, len(jumps)),
            jumps,
            (),
        )


def jet(u: Field, t: Any, x: Points) -> tuple[Array, list[Array], list[list[Array]]]:
    """u, ∇u and ∇²u."""
    names = [f"x{k + 1}" for k in range(len(x))]
    slopes = [u.derivative(name) for name in names]
    return (
        u(t, x),
        [slope(t, x) for slope in slopes],
        [[slope.derivative(name)(t, x) for name in names] for slope in slopes],
    )


class Decoupled(Equation):
    driver: DecoupledDriver

    def __init__(self, stated: Equation, reference: Reference) -> None:
        assert stated.coupling is not None
        self.spec, self.origin, self.callables = stated.spec, stated.origin, stated.callables
        self.d, self.T, self.x0, self.x_names = stated.d, stated.T, stated.x0, stated.x_names
        self.conditions, self.terminal, self.solution = stated.conditions, stated.terminal, stated.solution
        self._stated, (self.drift, self.diffusion) = stated, reference
        self.driver = DecoupledDriver(
            stated.coupling, reference, stated.solution if stated.spec.manufactured else None
        )

    @property
    def stated(self) -> Equation:
        return self._stated

    def stated_z(self, t: float, x: Points, y: Array, z: Array) -> Array:
        if not self.driver.reads_hessian:
            return z
        found = np.array(
            self.driver.coupling.noise_at(t, x)(y, self.driver.reference.gradient_at(t, x)(z))[0]
        )
        # The driver has met these values, so only those next to an edge can lack one.
        return np.where(np.isfinite(found) | ~np.isfinite(z), found, 0)

    def driver_on(self, u: Field, t: float, x: Array, needed: Mask) -> Array:
        y, _, hessian = jet(u, t, x)
        entries: Sequence[Array] = [entry for row in hessian for entry in row] * self.driver.reads_hessian
        return self.driver.defined(t, [*x, *entries], needed, y, self.z_of(u, t, x, needed))

    @cached_property
    def in_z(self) -> InZ:
        """F is hardly ever affine in z."""
        return InZ.SINGULAR if super().in_z is InZ.SINGULAR else InZ.CURVED
