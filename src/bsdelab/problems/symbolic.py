"""Formula trees as sympy expressions, which exist only to be differentiated.

A constant becomes a symbol that carries its value. Sympy then neither multiplies sums out, which
would change the rounding, nor does exact arithmetic on numbers that can grow without bound.
"""

import math
from typing import Any

import sympy

from bsdelab.inputs.formulas import Call, Tree

Expression = Any


class Constant(sympy.Symbol):  # type: ignore[misc]
    """Named by its value."""


def constant(value: float) -> Expression:
    return sympy.Integer(value) if value in (0, 1, -1) else Constant(repr(value))


def value_of(expression: Expression) -> float | None:
    """The value of a single constant; NaN if it is not real."""
    if isinstance(expression, Constant):
        return float(expression.name)
    if not expression.is_number or expression.has(Switch, Power):
        return None
    try:
        return float(expression)
    except TypeError:
        return math.nan


def variables(expression: Expression) -> frozenset[str]:
    return frozenset(symbol.name for symbol in expression.free_symbols if not isinstance(symbol, Constant))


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


def _power(base: Expression, exponent: Expression) -> Expression:
    if value_of(exponent) is None or exponent in (0, 1, -1):
        return base**exponent
    return Power(base, exponent)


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
    "ncdf": lambda v: constant(0.5) * sympy.erfc(constant(-math.sqrt(0.5)) * v),
    "abs": Magnitude,
    "sign": Sign,
    "step": Step,
    "max": lambda *arguments: _pairwise(Larger, list(arguments)),
    "min": lambda *arguments: _pairwise(Smaller, list(arguments)),
}


def to_sympy(tree: Tree) -> Expression:
    if not isinstance(tree, Call):
        return sympy.Symbol(tree) if isinstance(tree, str) else constant(tree)
    build = _BUILDERS.get(tree.function) or getattr(sympy, tree.function)
    expression = build(*map(to_sympy, tree.arguments))
    # Cancellation, as in x + x or x/x, brings exact numbers back.
    if (value := value_of(expression)) is not None:
        return constant(value)
    coefficient, rest = expression.as_coeff_Mul()
    return expression if coefficient in (1, -1) else constant(float(coefficient)) * rest
