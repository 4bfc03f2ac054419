"""A root in the diffusion may vanish on a line that moves, as in a shifted square-root process.

No grid in x follows the solution there. Measured from that line, X has a wall that stands still.
"""

from dataclasses import replace

import sympy

from bsdelab.caching import cached_on_first_argument
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import Field, FormulaField
from bsdelab.problems.forward.entrywise import EntrywiseProcess
from bsdelab.problems.symbolic import Expression, Larger, Power, constant, differentiate, value_of, variables

_T = sympy.Symbol("t")


@cached_on_first_argument
def with_walls_at_rest(equation: Equation) -> Equation:
    """For X_k - w_k(t), where w_k is how far the wall of coordinate k has moved since t = 0."""
    process = equation.process
    if not isinstance(process, EntrywiseProcess) or process.is_autonomous:
        return equation
    if equation.callables or equation.conditions or equation.coupling or equation.solution:
        return equation
    changes, speeds = dict[Expression, Expression](), [sympy.Integer(0)] * equation.d
    for k, row in enumerate(process.diffusion):
        x = sympy.Symbol(f"x{k + 1}")
        if lines := [line for entry in row for line in _moving_lines(entry, x)]:
            slope, at_start = differentiate(lines[0], x), lines[0].xreplace({_T: constant(0)})
            offset = lines[0].xreplace({x: constant(0)})
            moved = (offset.xreplace({_T: constant(0)}) - offset) / slope
            # The line itself is replaced too, or round-off would leave its zero moving.
            changes |= {x: x + moved, lines[0]: at_start}
            speeds[k] = differentiate(moved, _T)
    if not changes:
        return equation

    def shifted(field: Field, less: Expression = 0) -> Field:
        assert isinstance(field, FormulaField)
        return FormulaField(field.expression.xreplace(changes) - less, field.blame)

    at_rest = replace(
        process,
        drift=list(map(shifted, process.drift, speeds)),
        diffusion=[list(map(shifted, row)) for row in process.diffusion],
    )
    driver, terminal = shifted(equation.driver), shifted(equation.terminal)
    return replace(equation, process=at_rest, driver=driver, terminal=terminal, source=equation.stated)


def _moving_lines(entry: Field, x: Expression) -> list[Expression]:
    """The a·x + c(t) that stand under a root, alone or as max(..., 0). A c that jumps is left out."""
    assert isinstance(entry, FormulaField)
    bases = [each.args[0] for each in entry.expression.atoms(Power) if (value_of(each.args[1]) or 0) % 1]
    lines = [base.gap if isinstance(base, Larger) and base.args[1] == 0 else base for base in bases]
    return [
        line
        for line in sorted(lines, key=str)
        if variables(line) == {"t", x.name}
        and not variables(differentiate(line, x))
        and not FormulaField(line, entry.blame).switches
    ]
