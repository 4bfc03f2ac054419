"""What a process's formulas show of its shape.

No sampling could, since it may miss a season or a local bump.
"""

from typing import NamedTuple

import numpy as np
import sympy

from bsdelab.arrays import Array
from bsdelab.problems.fields import Field
from bsdelab.problems.formulas.field import FormulaField
from bsdelab.problems.formulas.symbolic import Expression, Power, Smooth, differentiate, variables


class Coefficient(NamedTuple):
    """A formula in t, and in names that start with x. `own` is the coordinate that it moves."""

    expression: Expression
    own: Expression
    is_drift: bool


def _has_x(expression: Expression) -> bool:
    return any(name[0] == "x" for name in variables(expression))


def is_algebraic(expression: Expression) -> bool:
    """Whether x is met by nothing but arithmetic, powers and logarithms, which have no local features."""
    functions = (each for each in expression.atoms(sympy.Function) if _has_x(each))
    return all(
        isinstance(each, Power) or (isinstance(each, Smooth) and type(each).__name__ == "log")
        for each in functions
    )


def factor_in_t(expression: Expression) -> Expression | None:
    """That by which a formula is a function of t times one of x. None if it is not written so."""
    factor = sympy.Mul(*(each for each in sympy.Mul.make_args(expression) if "t" in variables(each)))
    return None if _has_x(factor) else factor


def has_steady_slopes(drift: Coefficient, is_geometric: bool) -> bool:
    """Whether the drift, over its coordinate if that is geometric, is a function of t plus one of x."""
    expression, own, _ = drift
    if not is_algebraic(expression):
        return False
    if (
        is_geometric
        and expression.xreplace({own: sympy.Integer(0)}) == 0
        and not _has_x(differentiate(expression, own))
    ):
        return True
    relative = expression / own if is_geometric else expression
    slopes = (differentiate(relative, sympy.Symbol(name)) for name in variables(relative) if name[0] == "x")
    return not any("t" in variables(slope) for slope in slopes)


def parts_in_t(expression: Expression, like: Field, times: Array) -> list[Array]:
    """The values of its largest parts that have t and no x."""
    if "t" not in variables(expression):
        return []
    if variables(expression) == {"t"}:
        return [FormulaField(expression, like.blame)(times, [times])]
    return [values for part in expression.args for values in parts_in_t(part, like, times)]


def resolving_stride(values: Array, most: int, share: float) -> int:
    """The longest stride, a power of 2, whose samples miss no more than this share of the values' range."""
    index, values = np.arange(len(values)), np.nan_to_num(values, posinf=0, neginf=0)

    def missed(stride: int) -> float:
        return float(np.abs(np.interp(index, index[::stride], values[::stride]) - values).max())

    while most > 1 and missed(most) > share * np.ptp(values):
        most //= 2
    return most
