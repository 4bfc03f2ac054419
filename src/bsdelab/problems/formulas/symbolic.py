"""Formula trees as sympy expressions, which exist only to be differentiated.

A constant becomes a symbol that carries its value. Sympy then neither multiplies sums out, which
would change the rounding, nor does exact arithmetic on numbers that can grow without bound. Functions
are our own classes too: sympy's look for complex simplifications, which takes longer than a solve.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any
from weakref import WeakValueDictionary

import sympy

from bsdelab.inputs.formulas import Call, Tree
from bsdelab.inputs.tables.functions import Tabulated
from bsdelab.numerics.piecewise import Piecewise

Expression = Any


class Constant(sympy.Symbol):  # type: ignore[misc]
    """Named by its value."""


def constant(value: float) -> Expression:
    return sympy.Integer(value) if value in (0, 1, -1) else Constant(repr(value))


def value_of(expression: Expression) -> float | None:
    """The value of a single constant; NaN if it is not real."""
    if isinstance(expression, Constant):
        return float(expression.name)
    if not expression.is_number or expression.has(Switch, Power, Smooth, Interpolant):
        return None
    try:
        return float(expression)
    except TypeError:
        return math.nan


@lru_cache(maxsize=4096)
def variables(expression: Expression) -> frozenset[str]:
    if expression.is_Symbol and not isinstance(expression, Constant):
        return frozenset([expression.name])
    return frozenset[str]().union(*map(variables, expression.args))


class Smooth(sympy.Function):  # type: ignore[misc]
    """An elementary function, which has its numpy name."""

    def fdiff(self, argindex: int = 1) -> Expression:
        return _SLOPES[type(self).__name__](self.args[0])


def _of(name: str, v: Expression) -> Expression:
    return _SMOOTH[name](v)


_SLOPES: dict[str, Callable[[Expression], Expression]] = {
    "exp": lambda v: _of("exp", v),
    "log": lambda v: v**-1,
    "sin": lambda v: _of("cos", v),
    "cos": lambda v: -_of("sin", v),
    "tan": lambda v: 1 + _of("tan", v) ** 2,
    "sinh": lambda v: _of("cosh", v),
    "cosh": lambda v: _of("sinh", v),
    "tanh": lambda v: 1 - _of("tanh", v) ** 2,
    "asin": lambda v: Power(1 - v**2, constant(-0.5)),
    "acos": lambda v: -Power(1 - v**2, constant(-0.5)),
    "atan": lambda v: (1 + v**2) ** -1,
    "asinh": lambda v: Power(v**2 + 1, constant(-0.5)),
    "acosh": lambda v: Power(v**2 - 1, constant(-0.5)),
    "atanh": lambda v: (1 - v**2) ** -1,
    "erf": lambda v: constant(2 / math.sqrt(math.pi)) * _of("exp", -(v**2)),
    "erfc": lambda v: constant(-2 / math.sqrt(math.pi)) * _of("exp", -(v**2)),
}
_SMOOTH = {name: type(name, (Smooth,), {}) for name in _SLOPES}


class Power(sympy.Function):  # type: ignore[misc]
    """A constant exponent. Sympy's own derivative, c·x^c/x, is undefined at 0."""

    def fdiff(self, argindex: int = 1) -> Expression:
        base, exponent = self.args
        return exponent * _power(base, constant((value_of(exponent) or 0.0) - 1))


class Switch(sympy.Function):  # type: ignore[misc]
    """A function that changes branch where its `gap` is zero. Derivatives hold away from there."""

    # How many times max(gap, 0) its kink is; 0 for a jump.
    SLOPE_JUMP = 0

    @property
    def gap(self) -> Expression:
        return self.args[0] if len(self.args) == 1 else self.args[0] - self.args[1]

    def fdiff(self, argindex: int = 1) -> Expression:
        return sympy.Integer(0)


class Step(Switch):
    pass


class Sign(Switch):
    pass


class Magnitude(Switch):
    SLOPE_JUMP = 2

    def fdiff(self, argindex: int = 1) -> Expression:
        return Sign(self.gap)


class Larger(Switch):
    SLOPE_JUMP = 1

    def fdiff(self, argindex: int = 1) -> Expression:
        return Step(self.gap if argindex == 1 else -self.gap)


class Smaller(Switch):
    SLOPE_JUMP = -1

    def fdiff(self, argindex: int = 1) -> Expression:
        return Step(-self.gap if argindex == 1 else self.gap)


class Interpolant(sympy.Function):  # type: ignore[misc]
    """A table, or a derivative of one.

    It changes branch on each knot, and derivatives hold away from there.
    """

    pieces: Piecewise

    def gaps(self, argument: int) -> list[Expression]:
        """One for each knot."""
        return [self.args[argument] + constant(-knot) for knot in self.pieces.knots[argument].tolist()]

    def as_switches(self, argument: int) -> Expression:
        """As a sum of a jump or a kink on each knot of this argument, in which it is constant or linear."""
        others = [each for k, each in enumerate(self.args) if k != argument]
        below = constant(math.nextafter(self.pieces.knots[argument][0], -math.inf))
        terms = [self.func(*others[:argument], below, *others[argument:])]
        changes = self.pieces.leading_changes(argument)
        for k, (gap, change) in enumerate(zip(self.gaps(argument), changes, strict=True)):
            name = f"{type(self).__name__}_on{argument}_{k}"
            size = _interpolant(name, change)(*others) if others else constant(float(change()))
            terms.append(size * (Larger(gap, constant(0)) if self.pieces.degree(argument) else Step(gap)))
        return sympy.Add(*terms)

    def fdiff(self, argindex: int = 1) -> Expression:
        if not self.pieces.degree(argindex - 1):
            return sympy.Integer(0)
        slope = _interpolant(f"{type(self).__name__}_d{argindex}", self.pieces.derivative(argindex - 1))
        return slope(*self.args)


# Sympy tells functions apart by their classes, so each name has one for as long as it is in use.
_INTERPOLANTS = WeakValueDictionary[str, type]()


def _interpolant(name: str, pieces: Piecewise) -> Any:
    """The name must follow from the pieces."""
    return _INTERPOLANTS.get(name) or _INTERPOLANTS.setdefault(
        name, type(name, (Interpolant,), {"pieces": pieces})
    )


def gaps_of(expression: Expression) -> list[Expression]:
    """Their zeros are its kinks and jumps. Each comes once, in an order that is always the same."""
    gaps = sorted({switch.gap for switch in expression.atoms(Switch)}, key=str)
    for table in sorted(expression.atoms(Interpolant), key=str):
        gaps += [gap for k in range(len(table.args)) for gap in table.gaps(k)]
    return [gap for gap in dict.fromkeys(gaps) if variables(gap)]


def _power(base: Expression, exponent: Expression) -> Expression:
    if value_of(exponent) is None or exponent in (0, 1, -1):
        return base**exponent
    return Power(base, exponent)


@lru_cache(maxsize=4096)
def differentiate(expression: Expression, variable: Expression) -> Expression:
    """Sympy's own `diff` takes ten times as long, to ask whether each part is finite, real or zero."""
    if not expression.args:
        return sympy.Integer(expression == variable)
    parts = expression.args
    slopes = [(k, slope) for k, part in enumerate(parts) if (slope := differentiate(part, variable)) != 0]
    if expression.is_Add:
        return sympy.Add(*(slope for _, slope in slopes))
    if expression.is_Mul:
        return sympy.Add(*(sympy.Mul(*parts[:k], slope, *parts[k + 1 :]) for k, slope in slopes))
    if expression.is_Pow and expression.exp.is_Number and slopes:
        return sympy.Mul(expression.exp, expression.base ** (expression.exp - 1), slopes[0][1])
    if isinstance(expression, sympy.Function):
        return sympy.Add(*(expression.fdiff(k + 1) * slope for k, slope in slopes))
    return expression.diff(variable)


def _pairwise(function: type[Switch], arguments: list[Expression]) -> Expression:
    if len(arguments) == 1:
        return arguments[0]
    half = len(arguments) // 2
    return function(_pairwise(function, arguments[:half]), _pairwise(function, arguments[half:]))


_BUILDERS: dict[str, Any] = {
    "+": sympy.Add,
    "*": sympy.Mul,
    "/": lambda numerator, denominator: numerator / denominator,
    "^": _power,
    "sqrt": lambda base: Power(base, constant(0.5)),
    "ncdf": lambda v: constant(0.5) * _of("erfc", constant(-math.sqrt(0.5)) * v),
    "abs": Magnitude,
    "sign": Sign,
    "step": Step,
    "max": lambda *arguments: _pairwise(Larger, list(arguments)),
    "min": lambda *arguments: _pairwise(Smaller, list(arguments)),
}


def to_sympy(tree: Tree) -> Expression:
    if not isinstance(tree, Call):
        return sympy.Symbol(tree) if isinstance(tree, str) else constant(tree)
    if isinstance(tree.function, Tabulated):
        build = _interpolant(str(tree.function), tree.function.interpolant)
    else:
        build = _BUILDERS.get(tree.function) or _SMOOTH[tree.function]
    expression = build(*map(to_sympy, tree.arguments))
    # Cancellation, as in x + x or x/x, brings exact numbers back.
    if (value := value_of(expression)) is not None:
        return constant(value)
    coefficient, rest = expression.as_coeff_Mul()
    return expression if coefficient in (1, -1) else constant(float(coefficient)) * rest
