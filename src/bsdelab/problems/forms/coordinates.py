"""The equation in other coordinates of X, by putting formulas into its formulas.

W, Y and Z stay as they are.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy

from bsdelab.problems.equation import Coordinates, Equation
from bsdelab.problems.fields import Field, coordinate_names
from bsdelab.problems.formulas.field import FormulaField
from bsdelab.problems.formulas.symbolic import Expression, variables
from bsdelab.problems.forward.entrywise import EntrywiseProcess

# Each coordinate, and any part of a formula that is treated apart, with what takes its place.
Changes = Mapping[Expression, Expression]


def may_change(equation: Equation) -> bool:
    """Whether it is made of formulas alone, and has nothing that is tied to the stated axes."""
    conditions = equation.conditions
    is_plain = isinstance(equation.process, EntrywiseProcess) and isinstance(equation.driver, FormulaField)
    is_tied = conditions.intervals or conditions.has_jumps or equation.solution or equation.coordinates
    return is_plain and not (equation.callables or is_tied or equation.process.jumps)


def symbols_of(equation: Equation) -> list[Expression]:
    return [sympy.Symbol(name) for name in coordinate_names(equation.x0)]


def gaps_in(x: Sequence[Expression], fields: Sequence[Field]) -> list[FormulaField]:
    """Those of the fields' kinks that depend on any of these coordinates, and not on y or z.

    Each comes once.
    """
    found = {
        gap.expression: gap
        for field in fields
        for gap in field.switches
        if isinstance(gap, FormulaField) and not gap.depends_on("yz")
    }
    return [gap for expression, gap in found.items() if variables(expression) & {each.name for each in x}]


def changed(field: Field, changes: Changes, less: Expression = 0) -> Field:
    assert isinstance(field, FormulaField)
    return FormulaField(field.expression.xreplace(changes) - less, field.blame)


def in_coordinates(
    equation: Equation, process: EntrywiseProcess, changes: Changes, inverse: Sequence[Expression]
) -> Equation:
    """`process` is that of the new coordinates, and `inverse` gives them from the stated ones at t = 0."""
    driver = changed(equation.driver, changes)
    stated = [changes.get(x, x) for x in symbols_of(equation)]
    return replace(
        equation,
        process=process,
        driver=driver,
        terminal=changed(equation.terminal, changes),
        conditions=equation.conditions.changed(lambda field: changed(field, changes)),
        coupling=equation.coupling and equation.coupling._replace(process=process, driver=driver),
        coordinates=Coordinates(
            *([FormulaField(x, driver.blame) for x in each] for each in (stated, inverse))
        ),
        source=equation.stated,
    )
