"""The equation for X - w(t), in which something that moves with t stands still.

A root in the diffusion may vanish on a line that moves, as in a shifted square-root process. No grid in x
follows the solution there. Nor do fixed nodes follow an obstacle's moving jump, or a kink of g that a strong
drift carries along.
"""

import math
from dataclasses import replace

import numpy as np
import sympy

from bsdelab.caching import cached_on_first_argument
from bsdelab.inputs.formulas import Call
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import Field
from bsdelab.problems.forms.coordinates import (
    Changes,
    changed,
    gaps_in,
    in_coordinates,
    may_change,
    symbols_of,
)
from bsdelab.problems.formulas.field import FormulaField
from bsdelab.problems.formulas.symbolic import (
    Expression,
    Larger,
    Power,
    constant,
    differentiate,
    to_sympy,
    value_of,
    variables,
)

_T = sympy.Symbol("t")
# Nodes follow a drift that takes X further than so many standard deviations.
_TRAVEL = 4.0


@cached_on_first_argument
def with_walls_at_rest(equation: Equation) -> Equation:
    if not may_change(equation) or equation.process.is_autonomous or equation.conditions or equation.coupling:
        return equation
    shifts, lines_at_rest = dict[Expression, Expression](), dict[Expression, Expression]()
    for x, row in zip(symbols_of(equation), equation.entrywise.diffusion, strict=True):
        if lines := [line for entry in row for line in _lines_under_roots(entry) if _moves(line, x, entry)]:
            shifts[x] = _shift_of(lines[0], x)
            # The line itself is replaced too, or round-off would leave its zero moving.
            lines_at_rest[lines[0]] = lines[0].xreplace({_T: constant(0)})
    return _shifted(equation, shifts, lines_at_rest)


@cached_on_first_argument
def with_kinks_at_rest(equation: Equation) -> Equation:
    """Unless something else stands still that would then move."""
    conditions = equation.conditions
    if not may_change(equation) or conditions.events:
        return equation
    shifts, lines_at_rest = dict[Expression, Expression](), dict[Expression, Expression]()
    for axis, x in enumerate(symbols_of(equation)):
        if gaps_in([x], [equation.driver, *equation.process.fields]):
            continue
        lines = [gap.expression for gap in gaps_in([x], conditions.obstacles)]
        if len(lines) == 1 and _moves(lines[0], x, equation.driver):
            shifts[x], lines_at_rest[lines[0]] = _shift_of(lines[0], x), lines[0].xreplace({_T: constant(0)})
        elif not conditions and (path := _mean_path(equation, axis)) is not None:
            shifts[x] = path
    return _shifted(equation, shifts, lines_at_rest)


def _lines_under_roots(entry: Field) -> list[Expression]:
    """What stands under a root, alone or as max(..., 0)."""
    assert isinstance(entry, FormulaField)
    bases = [each.args[0] for each in entry.expression.atoms(Power) if (value_of(each.args[1]) or 0) % 1]
    return sorted(
        (base.gap if isinstance(base, Larger) and base.args[1] == 0 else base for base in bases), key=str
    )


def _moves(line: Expression, x: Expression, like: Field) -> bool:
    """Whether it is a·x + c(t), with a c that does not jump."""
    is_line = variables(line) == {"t", x.name} and not variables(differentiate(line, x))
    return is_line and not FormulaField(line, like.blame).switches


def _shift_of(line: Expression, x: Expression) -> Expression:
    """How far its zero has moved since t = 0."""
    offset = line.xreplace({x: constant(0)})
    return (offset.xreplace({_T: constant(0)}) - offset) / differentiate(line, x)


def _mean_path(equation: Equation, axis: int) -> Expression | None:
    """How far a coordinate of a walk has moved without its noise. None if the noise hides that."""
    if (walk := equation.process.walk) is None:
        return None
    rate = float(walk.mu[axis])
    if abs(rate) * math.sqrt(equation.T) <= _TRAVEL * np.linalg.norm(walk.sigma[axis]):
        return None
    if not walk.geometric[axis]:
        return constant(rate) * _T
    return constant(equation.x0[axis]) * (to_sympy(Call("exp", (Call("*", (rate, "t")),))) - 1)


def _shifted(equation: Equation, shifts: Changes, lines_at_rest: Changes) -> Equation:
    if not shifts:
        return equation
    changes = {x: x + shift for x, shift in shifts.items()} | dict(lines_at_rest)
    process = equation.entrywise
    speeds = [differentiate(shifts.get(x, constant(0)), _T) for x in symbols_of(equation)]
    process = replace(
        process,
        drift=[changed(field, changes, speed) for field, speed in zip(process.drift, speeds, strict=True)],
        diffusion=[[changed(field, changes) for field in row] for row in process.diffusion],
    )
    return in_coordinates(equation, process, changes, symbols_of(equation))
