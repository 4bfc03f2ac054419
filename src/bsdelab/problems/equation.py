"""A problem in the form that the solver computes with."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from enum import Enum
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy

from bsdelab.arrays import Array, Mask, Points
from bsdelab.errors import InputError, excerpt
from bsdelab.inputs.documents import Origin
from bsdelab.inputs.yaml_tree import KeyPath
from bsdelab.problems.conditions.coupling import Coupling
from bsdelab.problems.conditions.fields import Conditions
from bsdelab.problems.conditions.keys import order_of
from bsdelab.problems.fields import CallableField, Field, FormulaField
from bsdelab.problems.functions import UserFunction
from bsdelab.problems.spec import ProblemSpec
from bsdelab.problems.symbolic import Expression, constant, differentiate, to_sympy

Callables = Mapping[str, Callable[..., Any]]
# A slope at a tiny z that is this many times that at a typical one has no bound.
_SINGULAR = 30


class InZ(Enum):
    """How a driver depends on z. A singular one has no bounded slope at z = 0, as log z and √z."""

    AFFINE, CURVED, SINGULAR = range(3)


class Equation:
    """dX = drift dt + diffusion dW and -dY = driver dt - Z dW, with Y_T = terminal."""

    # If it has one, the solver works on a `Decoupled` equation in its place.
    coupling: Coupling | None = None

    def __init__(self, spec: ProblemSpec, origin: Origin, callables: Callables) -> None:
        self.spec, self.origin, self.callables = spec, origin, callables
        self.d, self.T, self.x0 = spec.d, spec.T, spec.start
        self.x_names = [f"x{k + 1}" for k in range(self.d)]
        self.drift, self.diffusion = self._coefficient_fields()
        entries = list(spec.formulas())[len(spec.coefficient_formulas()) :]
        others = {path: self._field(path, text) for path, text in entries}
        named = {path[0]: field for path, field in others.items()}
        self.conditions = Conditions(spec, others)
        self.driver, self.solution = named["driver"], named.get("solution")
        self.terminal = self.conditions.terminal()
        if spec.coupled_by:
            order = order_of(spec.tree(("driver",), spec.driver), self.d)
            self.coupling = Coupling(self.drift, self.diffusion, self.driver, order)
        elif spec.manufactured:
            self.driver = self._with_source_term()

    def _coefficient_fields(self) -> tuple[list[Field], list[list[Field]]]:
        entries, d = self.spec.coefficient_formulas(), self.d
        drift = [self._field(*entries[k], index=(k,)) for k in range(d)]
        rows = [[self._field(*entries[d + k * d + j], index=(k, j)) for j in range(d)] for k in range(d)]
        if (lower := self.spec.correlation_factor) is not None:
            rows = [
                [_combined(row[j:], [lower[i][j] for i in range(j, d)]) for j in range(d)] for row in rows
            ]
        return drift, rows

    @property
    def stated(self) -> "Equation":
        """The equation as the user has stated it."""
        return self

    def stated_z(self, t: float, x: Points, y: Array, z: Array) -> Array:
        """Its z, from this one's."""
        return z

    def from_start(self, x0: Sequence[float]) -> "Equation":
        """The same equation from another x0. They share their compiled formulas."""
        other = copy(self.stated)
        other.spec, other.x0 = self.spec.replaced(x0=x0), tuple(x0)
        return other

    @cached_property
    def coefficient_fields(self) -> list[Field]:
        return [*self.drift, *(entry for row in self.diffusion for entry in row)]

    @cached_property
    def is_autonomous(self) -> bool:
        return not any(field.depends_on("t") for field in self.coefficient_fields)

    @cached_property
    def is_linear(self) -> bool:
        """Whether the driver is known to be affine in y and z."""
        slopes = (self.driver.derivative(name) for name in ("y", *(f"z{j + 1}" for j in range(self.d))))
        parts = (*self.driver.switches, *slopes)
        return not any(part.depends_on("yz") for part in parts)

    @cached_property
    def in_z(self) -> InZ:
        """From the driver's slopes at x0, for z from far below a typical size to far above, of each sign."""
        if self.is_linear or not self.driver.depends_on("z"):
            return InZ.AFFINE
        x = [np.full((2, 3, 2), start) for start in self.x0]
        y = np.nan_to_num(self.terminal(self.T, x), posinf=0, neginf=0)
        y = np.where(y == 0, 1, y)
        z = np.abs(y) / np.sqrt(self.T) * np.multiply.outer(np.outer([1, -1], [1e-6, 1, 1e3]), [1, 2])
        parts = [z / (j + 1) for j in range(self.d)]
        slopes = (np.diff(self.driver(self.T / 2, x, y, parts)) / np.diff(z))[..., 0]
        if not np.abs(slopes[:, 0]).max() <= _SINGULAR * np.abs(slopes[:, 1]).max() + 1e-6 / np.sqrt(self.T):
            return InZ.SINGULAR
        return InZ.AFFINE if np.allclose(slopes[:, 1:], slopes[0, 1], rtol=1e-6, atol=0) else InZ.CURVED

    def coefficients(self, t: float, x: Points, needed: Mask | None = None) -> tuple[Array, Array]:
        """The drift, shaped (d, ...), and the diffusion, (d, d, ...). Finite if `needed` is given."""
        fields = self.coefficient_fields
        values = np.array(
            [field(t, x) if needed is None else field.defined(t, x, needed) for field in fields]
        )
        return values[: self.d], values[self.d :].reshape(self.d, self.d, *values.shape[1:])

    def coefficients_over(self, times: Array, x: Array, needed: Mask) -> tuple[Array, Array]:
        """The same, with a leading axis for time. x is shaped (d, times or 1, nodes)."""
        values = np.empty((len(times), len(self.coefficient_fields), x.shape[2]))
        for k, field in enumerate(self.coefficient_fields):
            if isinstance(field, FormulaField):
                values[:, k] = field.at(times[:, None], x)(None, None)[0]
            if not isinstance(field, FormulaField) or not np.isfinite(values[:, k]).all():
                values[:, k] = [
                    field.defined(t, x[:, i % x.shape[1]], needed) for i, t in enumerate(times.tolist())
                ]
        return values[:, : self.d], values[:, self.d :].reshape(len(times), self.d, self.d, -1)

    def z_of(self, u: Field, t: float, x: Points, needed: Mask) -> Array:
        """Z = ∇u σ, shaped (d, ...)."""
        if self.coupling is not None:
            gradient = [u.derivative(name).defined(t, x, needed) for name in self.x_names]
            return np.array(self.coupling.noise_at(t, x)(u(t, x), gradient)[0])
        z = np.zeros((self.d, *np.shape(x[0])))
        for name, row in zip(self.x_names, self.diffusion, strict=True):
            slope = u.derivative(name).defined(t, x, needed)
            for j, entry in enumerate(row):
                if entry.constant != 0:
                    z[j] += slope * (entry.constant or entry.defined(t, x, needed))
        return z

    def driver_on(self, u: Field, t: float, x: Array, needed: Mask) -> Array:
        return self.driver.defined(t, x, needed, u(t, x), self.z_of(u, t, x, needed))

    def has_exact_generator(self, u: Field) -> bool:
        return not self.callables

    def generator_terms(self, u: Field, t: float, x: Array) -> Iterator[Array]:
        """They sum to (∂_t + L) u."""
        everywhere = np.ones(x.shape[1], dtype=bool)
        drift, sigma = self.coefficients(t, x, everywhere)
        yield u.derivative("t").defined(t, x, everywhere)
        for k, name in enumerate(self.x_names):
            slope = u.derivative(name)
            yield drift[k] * slope.defined(t, x, everywhere)
            for j, other in enumerate(self.x_names):
                if (covariance := (sigma[k] * sigma[j]).sum(axis=0)).any():
                    yield covariance / 2 * slope.derivative(other).defined(t, x, everywhere)

    @cached_property
    def walk(self) -> tuple[list[bool], Array, Array] | None:
        """(geometric, mu, sigma) if each coordinate, or its logarithm, has constant coefficients."""
        geometric, rates = [], []
        for name, drift, row in zip(self.x_names, self.drift, self.diffusion, strict=True):
            fields = [drift, *row]
            geometric.append(any(field.constant is None for field in fields))
            rates.append([self._rate(field, name) if geometric[-1] else field.constant for field in fields])
            if None in rates[-1] or not np.isfinite(np.array(rates[-1])).all():
                return None
        table = np.array(rates)
        return geometric, table[:, 0], table[:, 1:]

    def _rate(self, field: Field, name: str) -> float | None:
        """c, if the field is c times the named coordinate."""
        if not isinstance(field, FormulaField) or field.switches:
            return None
        others = (field.derivative(other).constant for other in ("t", *self.x_names) if other != name)
        if any(slope != 0 for slope in others) or field(0.0, np.zeros((self.d, 1)))[0] != 0:
            return None
        return field.derivative(name).constant

    def _field(self, path: KeyPath, text: str, index: tuple[int, ...] = ()) -> Field:
        key = str(path[0])
        if key in self.callables:
            blame = partial(self._blame, (key,), "the function")
            return CallableField(UserFunction(key, self.callables[key], self.d, index), blame)
        tree = self.spec.tree(path, text, 1 + index[0] if index else 1)
        return FormulaField(to_sympy(tree), partial(self._blame, path, excerpt(text)))

    def _blame(self, path: KeyPath, what: str, cause: str) -> InputError:
        return self.origin.error(path, f"{what} {cause}")

    def _with_source_term(self) -> Field:
        if self.callables:
            raise self.origin.error(
                ("manufactured",), "needs formulas; a Python function has no exact derivative"
            )

        def of(field: Field | None) -> Expression:
            assert isinstance(field, FormulaField)
            return field.expression

        u, f, x = of(self.solution), of(self.driver), sympy.symbols(self.x_names)
        sigma = sympy.Matrix([[of(entry) for entry in row] for row in self.diffusion])
        gradient = sympy.Matrix([[differentiate(u, coordinate) for coordinate in x]])
        hessian = sympy.Matrix([[differentiate(slope, coordinate) for coordinate in x] for slope in gradient])
        exact = {sympy.Symbol(f"z{j + 1}"): z for j, z in enumerate(gradient * sigma)} | {
            sympy.Symbol("y"): u
        }
        residual = (
            differentiate(u, sympy.Symbol("t"))
            + sum(of(b) * slope for b, slope in zip(self.drift, gradient, strict=True))
            + constant(0.5) * (sigma * sigma.T * hessian).trace()
            + f.xreplace(exact)
        )
        blame = self.driver.blame
        return FormulaField(f - residual, lambda cause: blame(f"with the solution's source term {cause}"))


def _combined(fields: Sequence[Field], factors: Sequence[float]) -> Field:
    """The sum of their products."""
    pairs = [(field, factor) for field, factor in zip(fields, factors, strict=True) if field.constant != 0]
    blame = (pairs[0][0] if pairs else fields[0]).blame
    terms = [
        constant(factor) * field.expression for field, factor in pairs if isinstance(field, FormulaField)
    ]
    if len(terms) == len(pairs):
        return FormulaField(sympy.Add(*terms), blame)
    return CallableField(lambda t, x, y, z: sum(factor * field(t, x, y, z) for field, factor in pairs), blame)
