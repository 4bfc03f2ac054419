"""Sympy expressions as fast numpy functions.

The generated code holds our own variable names, float literals and the functions below, and no text
of the user's. Unlike `lambdify` it works in two stages: what depends on t and x alone is computed
once a time step, and the rest for each trial y. Any variable but t, x, y and z is a named input, such as
u_x1, and is passed to the second stage as a keyword. The Z of another unknown is passed whole, so v2_1 is the
first coordinate of the input v2.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy

from bsdelab.problems.fields import Stage
from bsdelab.problems.formulas.symbolic import Expression, Interpolant, Power, value_of, variables

# (t, x) ↦ the second stage
Stages = Callable[[Any, Any], Stage]


def _special(name: str) -> Callable[[Any], Any]:
    def evaluate(values: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(np.asarray(values, dtype=float))

    return evaluate


_NAMESPACE: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "power", "inf", "nan")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    **{name: _special(name) for name in ("erf", "erfc")},
    "divide": np.divide,
    "Magnitude": np.abs,
    "Sign": np.sign,
    "Step": lambda values: np.heaviside(values, 0.5),
    "Larger": np.maximum,
    "Smaller": np.minimum,
}


def compile_stages(expressions: Sequence[Expression]) -> Stages:
    """`compile_stages([e, ...])(t, x)(y, z, **inputs)` is the tuple of values. t is of numpy's types."""
    writer = _Writer()
    results = [writer.name(expression) for expression in expressions]
    once, each = writer.lines[1:]
    source = [
        "def outer(t, x):",
        *(f"    {line}" for line in once),
        "    def inner(y, z, **inputs):",
        *(f"        {line}" for line in each),
        f"        return ({', '.join(results)},)",
        "    return inner",
    ]
    namespace = writer.namespace
    with np.errstate(all="ignore"):
        exec("\n".join([*writer.lines[0], *source]), namespace)
    stages: Stages = namespace["outer"]
    return stages


def _stage(expression: Expression) -> int:
    """0 for constants, 1 for functions of t and x, 2 for the rest."""
    return max((1 if name[0] in "tx" else 2 for name in variables(expression)), default=0)


class _Writer:
    """Gives each distinct subexpression one variable, in the earliest stage that can compute it."""

    def __init__(self) -> None:
        self.lines: tuple[list[str], ...] = ([], [], [])
        self.names: dict[Expression, str] = {}
        self.namespace = {"__builtins__": {}, **_NAMESPACE}

    def name(self, expression: Expression) -> str:
        if expression not in self.names:
            value = value_of(expression)
            code = self.code(expression) if value is None else None
            name = self.names[expression] = f"v{len(self.names)}"
            if value is None:
                self.lines[_stage(expression)].append(f"{name} = {code}")
            else:
                self.namespace[name] = np.float64(value)
        return self.names[expression]

    def code(self, expression: Expression) -> str:
        if expression.is_Symbol:
            letter, index = expression.name[0], expression.name[1:]
            if letter == "v":
                name, _, coordinate = expression.name.partition("_")
                return f"inputs[{name!r}][{int(coordinate) - 1}]"
            if letter not in "txyz":
                return f"inputs[{expression.name!r}]"
            return f"{letter}[{int(index) - 1}]" if index else str(letter)
        if expression.is_Add:
            return self.sum(self.grouped(expression))
        if expression.is_Mul:
            return self.product(self.grouped(expression))
        if expression.is_Pow or isinstance(expression, Power):
            return self.power(*expression.args)
        function = type(expression).__name__
        if isinstance(expression, Interpolant):
            self.namespace[function] = expression.pieces
        elif function not in _NAMESPACE:
            raise NotImplementedError(f"no numpy form of {function}")
        return f"{function}({', '.join(map(self.name, expression.args))})"

    def grouped(self, expression: Expression) -> list[Expression]:
        """The operands, with those of earlier stages merged into one."""
        stage = _stage(expression)
        early = [operand for operand in expression.args if _stage(operand) < stage]
        late = [operand for operand in expression.args if _stage(operand) == stage]
        return [expression.func(*early, evaluate=False), *late] if len(early) > 1 else early + late

    def sum(self, terms: list[Expression]) -> str:
        negative = [term for term in terms if term.is_Mul and term.args[0] == -1]
        added = " + ".join(self.name(term) for term in terms if term not in negative)
        return added + "".join(f" - {self.name(-term)}" for term in negative)

    def product(self, factors: list[Expression]) -> str:
        below = [factor for factor in factors if factor.is_Pow and factor.exp.is_Integer and factor.exp < 0]
        above = " * ".join(self.name(factor) for factor in factors if factor not in below) or "1.0"
        return above + "".join(f" / {self.name(sympy.Pow(factor.base, -factor.exp))}" for factor in below)

    def power(self, base: Expression, exponent: Expression) -> str:
        name, value = self.name(base), value_of(exponent)
        if value is None or abs(value) not in (0.5, 1, 2, 3, 4):
            return f"power({name}, {self.name(exponent)})"
        # numpy's general power is some twenty times slower than a product.
        positive = f"sqrt({name})" if abs(value) == 0.5 else " * ".join([name] * math.floor(abs(value)))
        return positive if value > 0 else f"1.0 / ({positive})"
