"""The field of a formula, whose derivatives are exact and whose kinks and jumps are known."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from bsdelab.arrays import Array, Points
from bsdelab.caching import cached_on_first_argument
from bsdelab.problems.fields import Blame, Field, Stage, Switched, letters_of
from bsdelab.problems.formulas.codegen import Stages, compile_stages
from bsdelab.problems.formulas.symbolic import (
    Expression,
    Interpolant,
    Sign,
    Step,
    Switch,
    differentiate,
    gaps_of,
    variables,
)

# A table with more knots than this is only sampled, since each that is averaged costs a pass over the nodes.
_MOST_AVERAGED_KNOTS = 40


class FormulaField(Field):
    is_formula = takes_many_times = True

    def __init__(self, expression: Expression, blame: Blame) -> None:
        self.expression, self.blame = expression, blame
        self._letters = letters_of(variables(expression))
        self.reads_others = self.depends_on("vwij")
        if not self._letters:
            self.constant = float(self._value(None, None)(None, None)[0])

    @cached_property
    def operations(self) -> int:  # type: ignore[override]
        return len({part for part in sympy.preorder_traversal(self.expression) if part.args})

    @cached_property
    def _value(self) -> Stages:
        return compile_stages([self.expression])

    @cached_on_first_argument
    def _with_slopes(self, names: tuple[str, ...]) -> Stages:
        return compile_stages(
            [self.expression, *(self.derivative(name).expression for name in ("y", *names))]
        )

    @cached_property
    def _value_and_slope(self) -> Stages:
        return self._with_slopes(())

    def at(self, t: Any, x: Points) -> Stage:
        return self._value(np.float64(t), x)

    def with_slope_at(self, t: Any, x: Points) -> Stage:
        return self._value_and_slope(np.float64(t), x)

    def with_slopes_at(self, t: Any, x: Points, names: tuple[str, ...]) -> Stage:
        return self._with_slopes(names)(np.float64(t), x)

    @cached_on_first_argument
    def derivative(self, variable: str) -> "FormulaField":
        return FormulaField(
            differentiate(self.expression, sympy.Symbol(variable)),
            lambda cause: self.blame(f"has a derivative in {variable} that {cause}"),
        )

    def gradient_in_z(self, t: float, x: Points, y: Array, z: Array) -> Array:
        return np.array([self.derivative(f"z{k + 1}")(t, x, y, z) for k in range(len(z))])

    def depends_on(self, letters: str) -> bool:
        return not self._letters.isdisjoint(letters)

    @cached_property
    def is_affine(self) -> bool:
        slopes = (self.derivative(name) for name in variables(self.expression) if name[0] in "yzuvw")
        return not any(part.depends_on("yz") for part in (*self.switches, *slopes))

    @cached_property
    def switches(self) -> tuple[Field, ...]:
        return tuple(FormulaField(gap, self.blame) for gap in gaps_of(self.expression))

    @cached_on_first_argument
    def with_switches_as_inputs(self, with_kinks: bool) -> Switched:
        return self.switched(with_kinks, lambda field: field)

    def switched(self, with_kinks: bool, whole: Callable[["FormulaField"], Field]) -> Switched:
        """`whole` makes a field of t, x, y and z from one of this formula's own variables."""
        changes: dict[Expression, Expression] = {}
        jumps, kinks = dict[str, Field](), dict[str, Field]()
        expression = self._with_knots_as_switches(with_kinks, whole)
        for switch in sorted(expression.atoms(Switch), key=str):
            gap = whole(FormulaField(switch.gap, self.blame))
            named = sympy.Symbol(f"switch{len(changes) + 1}")
            if not gap.depends_on("xyz") or switch.gap.has(Step, Sign):
                continue
            if not switch.SLOPE_JUMP and not gap.depends_on("yz"):
                changes[switch], jumps[named.name] = 2 * named - 1 if isinstance(switch, Sign) else named, gap
            # Under a root or a logarithm, a kink is none of this kind.
            elif (
                switch.SLOPE_JUMP
                and with_kinks
                and not differentiate(expression.xreplace({switch: named}), named).has(named)
            ):
                changes[switch], kinks[named.name] = switch + switch.SLOPE_JUMP * named, gap
        field = FormulaField(expression.xreplace(changes), self.blame) if changes else self
        return Switched(whole(field), jumps, kinks)

    def _with_knots_as_switches(
        self, with_kinks: bool, whole: Callable[["FormulaField"], Field]
    ) -> Expression:
        """Those of each small table, in an argument that varies over the nodes, so that they are averaged."""
        changes = {}
        for table in self.expression.atoms(Interpolant):
            for k, argument in enumerate(whole(FormulaField(each, self.blame)) for each in table.args):
                degree, is_small = table.pieces.degree(k), len(table.pieces.knots[k]) <= _MOST_AVERAGED_KNOTS
                is_averaged = with_kinks if degree == 1 else degree == 0 and not argument.depends_on("yz")
                if is_averaged and is_small and argument.depends_on("xyz"):
                    changes[table] = table.as_switches(k)
        return self.expression.xreplace(changes)

    def __call__(self, t: Any, x: Points, y: Any = None, z: Any = None, **inputs: Array) -> Array:
        values = super().__call__(t, x, y, z, **inputs)
        faulty = ~np.isfinite(values)
        if faulty.any():
            # In exp(x)/(1 + exp(x)) only a part overflows; a wider exponent gets past that.
            def wide(array: Any) -> Any:
                return np.broadcast_to(array, values.shape)[faulty].astype(np.longdouble)

            y_and_z = (None, None) if y is None else (wide(y), [wide(part) for part in z])
            stage = self._value(wide(t), [wide(part) for part in x])
            named = {
                name: list(map(wide, each)) if name[0] == "v" else wide(each) for name, each in inputs.items()
            }
            values[faulty] = stage(*y_and_z, **named)[0]
        return values
