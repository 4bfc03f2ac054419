"""A function of t, x, y and z that came from a formula or from a Python callable."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy

from bsdelab.arrays import Array, Mask, Points
from bsdelab.errors import InputError
from bsdelab.problems.codegen import Stages, compile_stages
from bsdelab.problems.symbolic import Expression, Sign, Step, Switch, differentiate, variables

# Turns a cause into an error that names the file, the key and the formula.
Blame = Callable[[str], InputError]
# Relative: clear of round-off, and far inside any cell.
_BESIDE = 1e-9


def shown_point(point: Sequence[float] | Array, digits: int = 4) -> str:
    numbers = ", ".join(f"{coordinate:.{digits}g}" for coordinate in point)
    return numbers if len(point) == 1 else f"({numbers})"


class Field(ABC):
    """Variables are named t, x1..xd, y and z1..zd. Callers silence numpy's floating-point warnings."""

    blame: Blame
    constant: float | None = None
    # Whether it is a formula, whose gradient in x is exact.
    is_formula = False
    # About how many array operations an evaluation takes. A call of a user's function counts as so many.
    operations: int = 40
    # Whether t may be an array.
    takes_many_times = False
    # Whether its last coordinates are the `curvatures`.
    reads_hessian = False

    @abstractmethod
    def at(self, t: Any, x: Points) -> Callable[[Any, Any], tuple[Any, ...]]:
        """(y, z) ↦ (value,) at fixed t and x. A value that is the same everywhere may be a scalar."""

    @abstractmethod
    def with_slope_at(self, t: Any, x: Points) -> Callable[[Any, Any], tuple[Any, ...]]:
        """(y, z) ↦ (value, ∂value/∂y)."""

    @abstractmethod
    def derivative(self, variable: str) -> "Field": ...

    def depends_on(self, letters: str) -> bool:
        return True

    @property
    def switches(self) -> tuple["Field", ...]:
        """Functions whose zeros are the known kinks and jumps."""
        return ()

    def with_switches_as_inputs(self, d: int, kinks: bool) -> "Switched":
        return Switched(self, (), ())

    def curvatures(
        self, t: float, x: Points, z: Array, slopes: Callable[[float, Array], Array]
    ) -> list[Array]:
        """The entries of ∇²u, from z on a space's nodes. `slopes` gives the z of any node values."""
        raise NotImplementedError

    def is_undefined_around(self, t: float, x: Points, y: Any = None, z: Any = None) -> Mask:
        """False where a fault is of one point or one instant, as in sin(x)/x, which X never meets."""
        beside = [coordinate + _BESIDE * (np.abs(coordinate) + np.ptp(coordinate)) for coordinate in x]
        return np.asarray(~np.isfinite(self(t * (1 - _BESIDE), beside, y, z)))

    def __call__(self, t: Any, x: Points, y: Any = None, z: Any = None) -> Array:
        """The values, NaN where they are undefined."""
        values = np.empty(np.shape(x[0]))
        values[...] = self.at(t, x)(y, z)[0]
        return values

    def defined(self, t: float, x: Points, needed: Mask, y: Any = None, z: Any = None) -> Array:
        """Finite values. A fault at a `needed` point is an error; elsewhere neighbours fill it in."""
        values = self(t, x, y, z)
        faulty = ~np.isfinite(values)
        if not faulty.any():
            return values
        if (index := np.flatnonzero(faulty & needed & self.is_undefined_around(t, x, y, z))).size:
            distance = np.abs(index - np.flatnonzero(needed).mean())
            raise self.undefined(int(index[distance.argmin()]), t, x, y, z)
        known = np.flatnonzero(~faulty)
        values[faulty] = np.interp(np.flatnonzero(faulty), known, values.flat[known]) if known.size else 0
        return values

    def undefined(self, index: int, t: float, x: Points, y: Any = None, z: Any = None) -> InputError:
        def shown(coordinates: Any) -> str:
            return shown_point([coordinate.flat[index] for coordinate in coordinates], digits=6)

        place = f"t = {t:.6g}, x = {shown(x)}"
        if y is not None and self.depends_on("yz"):
            place += f", y = {shown([y])}, z = {shown(z)}"
        return self.blame(f"is undefined or overflows at {place}, where the process goes")


class Switched(NamedTuple):
    """A field with further coordinates after x, through which a space can average its jumps and kinks."""

    field: Field
    # The gap of each jump in x, whose coordinate is 1 where that is positive and else 0.
    jumps: Sequence[Field]
    # The gap of each kink, whose coordinate is added to max(gap, 0).
    kinks: Sequence[Field]


class FormulaField(Field):
    is_formula = takes_many_times = True

    def __init__(self, expression: Expression, blame: Blame) -> None:
        self.expression, self.blame = expression, blame
        self._letters = {name[0] for name in variables(expression)}
        self._derivatives: dict[str, FormulaField] = {}
        self._switched: dict[bool, Switched] = {}
        if not self._letters:
            self.constant = float(self._value(None, None)(None, None)[0])

    @cached_property
    def operations(self) -> int:  # type: ignore[override]
        return len({part for part in sympy.preorder_traversal(self.expression) if part.args})

    @cached_property
    def _value(self) -> Stages:
        return compile_stages([self.expression])

    @cached_property
    def _value_and_slope(self) -> Stages:
        return compile_stages([self.expression, self.derivative("y").expression])

    def at(self, t: Any, x: Points) -> Callable[[Any, Any], tuple[Any, ...]]:
        return self._value(np.float64(t), x)

    def with_slope_at(self, t: Any, x: Points) -> Callable[[Any, Any], tuple[Any, ...]]:
        return self._value_and_slope(np.float64(t), x)

    def derivative(self, variable: str) -> "FormulaField":
        if variable not in self._derivatives:
            self._derivatives[variable] = FormulaField(
                differentiate(self.expression, sympy.Symbol(variable)),
                lambda cause: self.blame(f"has a derivative in {variable} that {cause}"),
            )
        return self._derivatives[variable]

    def depends_on(self, letters: str) -> bool:
        return not self._letters.isdisjoint(letters)

    @cached_property
    def switches(self) -> tuple[Field, ...]:
        gaps = {switch.gap for switch in self.expression.atoms(Switch)}
        return tuple(FormulaField(gap, self.blame) for gap in sorted(gaps, key=str) if variables(gap))

    def with_switches_as_inputs(self, d: int, kinks: bool) -> "Switched":
        if kinks not in self._switched:
            self._switched[kinks] = self._with_inputs(d, kinks)
        return self._switched[kinks]

    def _with_inputs(self, d: int, with_kinks: bool) -> "Switched":
        changes: dict[Expression, Expression] = {}
        jumps, kinks = list[Field](), list[Field]()
        for switch in sorted(
            self.expression.atoms(Switch), key=lambda each: (each.SLOPE_JUMP != 0, str(each))
        ):
            letters, value = (
                {name[0] for name in variables(switch)} - {"t"},
                sympy.Symbol(f"x{d + len(changes) + 1}"),
            )
            if not letters or switch.gap.has(Step, Sign):
                continue
            if not switch.SLOPE_JUMP and letters == {"x"}:
                changes[switch] = 2 * value - 1 if isinstance(switch, Sign) else value
                jumps.append(FormulaField(switch.gap, self.blame))
            # Under a root or a logarithm, a kink is none of this kind.
            elif (
                switch.SLOPE_JUMP
                and with_kinks
                and not differentiate(self.expression.xreplace({switch: value}), value).has(value)
            ):
                changes[switch] = switch + switch.SLOPE_JUMP * value
                kinks.append(FormulaField(switch.gap, self.blame))
        return Switched(
            FormulaField(self.expression.xreplace(changes), self.blame) if changes else self, jumps, kinks
        )

    def __call__(self, t: Any, x: Points, y: Any = None, z: Any = None) -> Array:
        values = super().__call__(t, x, y, z)
        faulty = ~np.isfinite(values)
        if faulty.any():
            # In exp(x)/(1 + exp(x)) only a part overflows; a wider exponent gets past that.
            def wide(array: Any) -> Any:
                return np.broadcast_to(array, values.shape)[faulty].astype(np.longdouble)

            y_and_z = (None, None) if y is None else (wide(y), [wide(part) for part in z])
            values[faulty] = self._value(wide(t), [wide(part) for part in x])(*y_and_z)[0]
        return values


class CallableField(Field):
    """`function` takes (t, x, y, z), with x and z as sequences of coordinates."""

    def __init__(self, function: Callable[[Any, Points, Any, Any], Any], blame: Blame) -> None:
        self.function, self.blame = function, blame

    def at(self, t: Any, x: Points) -> Callable[[Any, Any], tuple[Any, ...]]:
        return lambda y, z: (self.function(t, x, y, z),)

    def with_slope_at(self, t: Any, x: Points) -> Callable[[Any, Any], tuple[Any, ...]]:
        def evaluate(y: Array, z: Any) -> tuple[Any, ...]:
            value, shift = self.function(t, x, y, z), 1e-8 * _magnitude(y)
            return value, (self.function(t, x, y + shift, z) - value) / shift

        return evaluate

    def derivative(self, variable: str) -> "CallableField":
        """By central differences, which serve only to check a solution and to size a grid."""
        position = "txyz".index(variable[0])
        index = int(variable[1:]) - 1 if variable[1:] else None

        def difference(*arguments: Any) -> Any:
            centre = arguments[position] if index is None else arguments[position][index]
            shift = 1e-4 * _magnitude(centre)

            def moved(value: Any) -> Any:
                if index is not None:
                    value = [value if k == index else part for k, part in enumerate(arguments[position])]
                return self.function(
                    *(value if k == position else given for k, given in enumerate(arguments))
                )

            return (moved(centre + shift) - moved(centre - shift)) / (2 * shift)

        return CallableField(difference, self.blame)


def _magnitude(values: Any) -> Any:
    """Plus the median of a few of them, which is quick and ignores the vast ones."""
    sizes = np.abs(values)
    few = np.sort(np.ravel(sizes)[:: np.size(sizes) // 16 + 1])
    return sizes + (few[len(few) // 2] or 1.0)
