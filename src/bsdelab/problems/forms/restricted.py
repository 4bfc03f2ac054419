"""An equation along a few directions of W, for data that are constant along the others.

With orthonormal axes A, w = AᵀW is a Brownian motion, and likewise for a walk's other noises. Then u is a
function of t and w, and z = A ∇_w u.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from bsdelab.arrays import Array, Points
from bsdelab.caching import cached_on_first_argument
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import CallableField, Field, Stage, Switched, coordinate_names
from bsdelab.problems.formulas.field import FormulaField
from bsdelab.problems.formulas.symbolic import constant
from bsdelab.problems.forward.entrywise import EntrywiseProcess
from bsdelab.problems.forward.walk import Frame
from bsdelab.problems.systems.system import System


class RestrictedField(Field):
    """A field of x and z, as one of w and of z along the axes."""

    def __init__(self, field: Field, frame: Frame) -> None:
        self.field, self.frame, self.blame, self.constant = field, frame, field.blame, field.constant
        self.reads_others = field.reads_others
        self.operations = field.operations + 10 + 2 * frame.d

    def _x(self, t: Any, w: Points) -> Points:
        if not self.field.depends_on("x"):
            return np.broadcast_to(w[0], (self.frame.d, *np.shape(w[0]))) if len(w) else w
        return self.frame.points(t, np.reshape(w, (len(w), -1))).reshape(-1, *np.shape(w[0]))

    def _with_whole_z(self, stage: Stage) -> Stage:
        if not self.field.depends_on("z"):
            return stage

        def whole(z: Any) -> Any:
            return z if z is None else np.tensordot(self.frame.axes, z, 1)

        return lambda y, z, **inputs: stage(
            y, whole(z), **{name: whole(each) if name[0] == "v" else each for name, each in inputs.items()}
        )

    def at(self, t: Any, x: Points) -> Stage:
        return self._with_whole_z(self.field.at(t, self._x(t, x)))

    def with_slope_at(self, t: Any, x: Points) -> Stage:
        return self._with_whole_z(self.field.with_slope_at(t, self._x(t, x)))

    def derivative(self, variable: str) -> Field:
        if variable == "y":
            return RestrictedField(self.field.derivative("y"), self.frame)
        return super().derivative(variable)

    def depends_on(self, letters: str) -> bool:
        """At a fixed w, x moves with the walk's trend."""
        return self.field.depends_on(letters + "x" * ("t" in letters and self.frame.walk.has_trend))

    def undefined(self, index: int, t: float, x: Points, y: Any = None, z: Any = None) -> Exception:  # type: ignore[override]
        whole_z = z if z is None else np.tensordot(self.frame.axes, z, 1)
        return self.field.undefined(index, t, self._x(t, x), y, whole_z)

    @property
    def is_affine(self) -> bool:
        return self.field.is_affine

    @cached_property
    def switches(self) -> tuple[Field, ...]:
        return tuple(RestrictedField(gap, self.frame) for gap in self.field.switches)

    def with_switches_as_inputs(self, with_kinks: bool) -> Switched:
        field, *gaps = self.field.with_switches_as_inputs(with_kinks)
        jumps, kinks = (
            {name: RestrictedField(gap, self.frame) for name, gap in each.items()} for each in gaps
        )
        return Switched(RestrictedField(field, self.frame), jumps, kinks)


@dataclass(frozen=True, eq=False, kw_only=True)
class Restricted(Equation):
    frame: Frame

    def stated_x(self, t: Any, x: Points) -> Points:
        w = np.array(np.broadcast_arrays(*x, t)[:-1])
        times = np.broadcast_to(t, w.shape[1:]).ravel() if np.ndim(t) else t
        return self.frame.points(times, w.reshape(self.d, -1)).reshape(-1, *w.shape[1:])

    def own_x(self, x: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(self.frame.locate(0.0, np.c_[list(x)])[:, 0].tolist())

    def whole_z(self, z: Array) -> Array:
        return np.tensordot(self.frame.axes, z, 1)


@cached_on_first_argument
def restricted(equation: Equation, frame: Frame, neglected: float = 0.0) -> Equation:
    """Each of its `unknowns` is `Restricted`."""
    if isinstance(equation, System):
        process = restricted(equation.groups[0].equation, frame, neglected).process
        return equation.with_each(lambda own: replace(restricted(own, frame, neglected), process=process))

    def along(field: Field) -> Field:
        return RestrictedField(field, frame)

    def number(value: float) -> Field:
        return FormulaField(constant(value), equation.driver.blame)

    # The walk's noise may have been scaled, so that a steady speed need not be 1.
    walk, blame = frame.walk, equation.driver.blame
    noise = number(walk.speed(equation.T / 2))
    if not walk.has_steady_speed:
        noise = CallableField(lambda t, x, y, z: walk.speed(t), blame)
    drift = [
        FormulaField(constant(-walk.reversion) * w, blame)
        for w in sympy.symbols(coordinate_names(frame.axes.T))
    ]
    rows = [[noise if j == k else number(0) for j in range(frame.m)] for k in range(frame.m)]
    return Restricted(
        **equation.parts(
            process=EntrywiseProcess((0.0,) * frame.m, drift, rows),
            driver=along(equation.driver),
            terminal=along(equation.terminal),
            solution=None,
            conditions=equation.conditions.changed(along),
            source=equation.stated,
            neglected=neglected,
        ),
        frame=frame,
    )
