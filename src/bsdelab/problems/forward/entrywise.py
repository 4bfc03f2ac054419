"""A process in a few dimensions, with a field for each entry of its drift and its diffusion."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from bsdelab.arrays import Array, Mask, Points
from bsdelab.numerics.linear import solved
from bsdelab.problems.fields import CallableField, Field, coordinate_names
from bsdelab.problems.formulas.field import FormulaField
from bsdelab.problems.formulas.symbolic import Expression, constant, differentiate
from bsdelab.problems.forward.process import Process
from bsdelab.problems.forward.structure import Coefficient
from bsdelab.problems.forward.walk import Walk


@dataclass(frozen=True, eq=False)
class EntrywiseProcess(Process):
    drift: Sequence[Field]
    diffusion: Sequence[Sequence[Field]]

    @cached_property
    def fields(self) -> list[Field]:
        return [*self.drift, *(entry for row in self.diffusion for entry in row)]

    @cached_property
    def walk(self) -> Walk | None:
        if self.jumps:
            return None
        geometric, rates = [], []
        for name, drift, row in zip(coordinate_names(self.x0), self.drift, self.diffusion, strict=True):
            fields = [drift, *row]
            geometric.append(any(field.constant is None for field in fields))
            rates.append([self._rate(field, name) if geometric[-1] else field.constant for field in fields])
        table = np.array(rates, dtype=float)
        return (
            Walk(self.x0, np.array(geometric), table[:, 0], table[:, 1:])
            if np.isfinite(table).all()
            else None
        )

    def _rate(self, field: Field, name: str) -> float | None:
        """c, if the field is c times the named coordinate."""
        if not isinstance(field, FormulaField) or field.switches or field.depends_on("yz"):
            return None
        others = (
            field.derivative(other).constant for other in ("t", *coordinate_names(self.x0)) if other != name
        )
        if any(slope != 0 for slope in others) or field(0.0, np.zeros((len(self.x0), 1)))[0] != 0:
            return None
        return field.derivative(name).constant

    def coefficients(self, t: float, x: Points, needed: Mask | None = None) -> tuple[Array, Array]:
        """The drift, shaped (d, ...), and the diffusion, (d, d, ...). Finite if `needed` is given."""
        d = len(self.x0)
        values = np.array(
            [each(t, x) if needed is None else each.defined(t, x, needed) for each in self.fields]
        )
        return values[:d], values[d:].reshape(d, d, *values.shape[1:])

    def coefficients_over(self, times: Array, x: Array, needed: Mask) -> tuple[Array, Array]:
        """The same, with a leading axis for time. x is shaped (d, times or 1, nodes)."""
        d, values = len(x), np.empty((len(times), len(self.fields), x.shape[2]))
        for k, field in enumerate(self.fields):
            if field.takes_many_times:
                values[:, k] = field.at(times[:, None], x)(None, None)[0]
            if not (field.takes_many_times and np.isfinite(values[:, k]).all()):
                values[:, k] = [
                    field.defined(t, x[:, i % x.shape[1]], needed) for i, t in enumerate(times.tolist())
                ]
        return values[:, :d], values[:, d:].reshape(len(times), d, d, -1)

    def drift_at(self, t: float, x: Array) -> Array:
        return np.array([field(t, x) for field in self.drift])

    def _entries(self, t: float, x: Array) -> Iterator[tuple[int, int, Any]]:
        """Those of the diffusion that are not 0, each with its row and its column."""
        for k, row in enumerate(self.diffusion):
            yield from ((k, j, entry(t, x)) for j, entry in enumerate(row) if entry.constant != 0)

    def noise_at(self, t: float, x: Array, dW: Array) -> Array:
        noise = np.zeros(np.broadcast_shapes(np.shape(x), np.shape(dW)))
        for k, j, entry in self._entries(t, x):
            noise[k] += entry * dW[j]
        return noise

    def z_from_gradient(self, t: float, x: Array, gradient: Array) -> Array:
        z = np.zeros(gradient.shape)
        for k, j, entry in self._entries(t, x):
            z[j] += entry * gradient[k]
        return z

    @property
    def formulas(self) -> list[tuple[int, Coefficient]]:
        return [
            (k, Coefficient(_expression(field), sympy.Symbol(f"x{k + 1}"), j == 0))
            for k, (drift, row) in enumerate(zip(self.drift, self.diffusion, strict=True))
            for j, field in enumerate([drift, *row])
        ]

    def drifted(self, theta: Array) -> Process:
        rows = zip(self.drift, self.diffusion, strict=True)
        return replace(self, drift=[combined([drift, *row], [1, *theta.tolist()]) for drift, row in rows])

    def z_of(self, u: Field, t: float, x: Points, needed: Mask) -> Array:
        z = np.zeros((len(self.x0), *np.shape(x[0])))
        for name, row in zip(coordinate_names(self.x0), self.diffusion, strict=True):
            slope = u.derivative(name).defined(t, x, needed)
            for j, entry in enumerate(row):
                if entry.constant != 0:
                    z[j] += slope * (entry.constant or entry.defined(t, x, needed))
        return z

    def gradient_at(self, t: Any, x: Points) -> Callable[[Points], Array]:
        """∇u σ ↦ ∇u."""
        transposed = np.empty((len(self.x0), len(self.x0), *np.broadcast_shapes(np.shape(t), np.shape(x[0]))))
        for k, j in np.ndindex(transposed.shape[:2]):
            transposed[j, k] = self.diffusion[k][j].at(t, x)(None, None)[0]
        return lambda z: solved(transposed, np.asarray(z))

    def generator_terms(self, u: Field, t: float, x: Array, needed: Mask) -> Iterator[Array]:
        names = coordinate_names(x)
        drift, sigma = self.coefficients(t, x, needed)
        yield u.derivative("t").defined(t, x, needed)
        for k, name in enumerate(names):
            yield drift[k] * u.derivative(name).defined(t, x, needed)
            for j, other in enumerate(names):
                if (covariance := (sigma[k] * sigma[j]).sum(axis=0)).any():
                    yield covariance / 2 * u.derivative(name).derivative(other).defined(t, x, needed)

    def with_source_term(self, driver: Field, u: Field) -> Field:
        x, y, f = sympy.symbols(coordinate_names(self.x0)), _expression(u), _expression(driver)
        sigma = sympy.Matrix([[_expression(entry) for entry in row] for row in self.diffusion])
        gradient = sympy.Matrix([[differentiate(y, coordinate) for coordinate in x]])
        hessian = sympy.Matrix([[differentiate(slope, coordinate) for coordinate in x] for slope in gradient])
        exact = {sympy.Symbol(f"z{j + 1}"): z for j, z in enumerate(gradient * sigma)} | {
            sympy.Symbol("y"): y
        }
        residual = (
            differentiate(y, sympy.Symbol("t"))
            + sum(_expression(b) * slope for b, slope in zip(self.drift, gradient, strict=True))
            + constant(0.5) * (sigma * sigma.T * hessian).trace()
            + f.xreplace(exact)
        )
        return FormulaField(
            f - residual, lambda cause: driver.blame(f"with the solution's source term {cause}")
        )


def _expression(field: Field) -> Expression:
    assert isinstance(field, FormulaField)
    return field.expression


def combined(fields: Sequence[Field], factors: Sequence[float]) -> Field:
    """The sum of the fields, each times its factor."""
    pairs = [(field, factor) for field, factor in zip(fields, factors, strict=True) if field.constant != 0]
    blame = (pairs[0][0] if pairs else fields[0]).blame
    if all(isinstance(field, FormulaField) for field, _ in pairs):
        return FormulaField(
            sympy.Add(*(constant(factor) * _expression(field) for field, factor in pairs)), blame
        )
    return CallableField(lambda t, x, y, z: sum(factor * field(t, x, y, z) for field, factor in pairs), blame)
