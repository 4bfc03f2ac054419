"""An equation with several unknowns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.caching import cached_on_first_argument
from bsdelab.problems.conditions.fields import ROUND_OFF
from bsdelab.problems.equation import Equation, InZ
from bsdelab.problems.fields import Field
from bsdelab.problems.forward.process import Process
from bsdelab.problems.forward.walk import Walk
from bsdelab.problems.systems.conditions import JointConditions, Tied
from bsdelab.problems.systems.driver import SystemDriver
from bsdelab.problems.systems.keys import value_name, z_name
from bsdelab.problems.systems.others import Others, batches_of, given

# Another unknown is taken to be this share of its typical size, which cancels against no y.
_IRREGULAR = 0.77


class Group(NamedTuple):
    """Unknowns with the same formulas, but for the names of the others that those read."""

    # Its fields have those others as inputs.
    equation: Equation
    own: Array
    # Shaped (slots, unknowns).
    others: Array

    def given(self, others: Others, letters: str = "") -> Equation:
        """A scalar equation. `letters` are those that the others depend on."""

        def change(field: Field) -> Field:
            return given(field, others, letters)

        equation = self.equation
        return replace(
            equation, driver=change(equation.driver), conditions=equation.conditions.changed(change)
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class System(Equation):
    """Its driver and its bounds have an axis of unknowns. Its process and g are those of the first."""

    driver: SystemDriver
    conditions: JointConditions
    groups: Sequence[Group]
    # For each unknown, its group's equation with the others at constant, typical values.
    alone: Sequence[Equation]
    # The typical |y| of each unknown.
    sizes: Array

    @classmethod
    def of(cls, groups: Sequence[Group], sizes: Array, **parts: Any) -> Self:
        """`parts` are those of an `Equation` that do not follow from the groups."""
        alone: dict[int, Equation] = {}
        for group in groups:
            others = _constants(sizes[group.others[:, 0]], group.equation.d, group.equation.T)
            alone |= dict.fromkeys(group.own.tolist(), group.given(others))
        each, first = [alone[k] for k in range(len(sizes))], groups[0].equation
        drivers = [batch for group in groups for batch in batches_of(group.equation.driver, *group[1:])]
        tied = [
            Tied(batch, side)
            for group in groups
            for field, side in group.equation.conditions.tied
            for batch in batches_of(field, *group[1:])
        ]
        is_known = all(group.equation.solution for group in groups)
        own: dict[str, Any] = {
            "process": first.process,
            "driver": SystemDriver(drivers, len(sizes)),
            "terminal": first.terminal,
            "solution": first.solution if is_known else None,
            "conditions": JointConditions([equation.conditions for equation in each], tied),
        }
        return cls(**parts | own, groups=groups, alone=each, sizes=sizes)

    def with_each(self, change: Callable[[Equation], Equation]) -> "System":
        """Another form of it, from one of each unknown's own equation. Itself, if none changes."""
        groups = [group._replace(equation=change(group.equation)) for group in self.groups]
        if all(new.equation is old.equation for new, old in zip(groups, self.groups, strict=True)):
            return self
        return self._of(groups, source=self.stated, neglected=groups[0].equation.neglected)

    def _of(self, groups: Sequence[Group], **changes: Any) -> "System":
        kept = {name: getattr(self, name) for name in ("spec", "origin", "callables", "T", "source")}
        return self.of(groups, self.sizes, **kept | changes)

    def from_start(self, x0: Sequence[float]) -> "System":
        stated = self.stated
        assert isinstance(stated, System)
        moved = {process: replace(process, x0=tuple(x0)) for process in stated.processes}
        groups = [
            group._replace(equation=replace(group.equation, process=moved[group.equation.process]))
            for group in stated.groups
        ]
        return stated._of(groups, spec=self.spec.replaced(x0=x0))

    @property
    def unknowns(self) -> Sequence[Equation]:
        return self.alone

    @property
    def numbers_a_value(self) -> int:
        """A few copies of a Jacobian are held beside some forty arrays of each unknown."""
        m = len(self.alone)
        has_jacobian = self.driver.couples_z or (self.driver.couples_y and not self.is_linear)
        return m + m * m // 10 if has_jacobian else m

    @cached_property
    def processes(self) -> Sequence[Process]:
        return list(dict.fromkeys(each.process for each in self.distinct))

    def stated_x(self, t: Any, x: Points) -> Points:
        return self.alone[0].stated_x(t, x)

    def own_x(self, x: tuple[float, ...]) -> tuple[float, ...]:
        return self.alone[0].own_x(x)

    def whole_z(self, z: Array) -> Array:
        return self.alone[0].whole_z(z)

    @property
    def walk(self) -> Walk | None:
        return None if self.processes[1:] else super().walk

    @property
    def may_have_walk(self) -> bool:
        return not self.processes[1:] and self.alone[0].may_have_walk

    @cached_property
    def jumps_far(self) -> bool:
        return any(each.jumps_far for each in self.distinct)

    @cached_property
    def time_in_layer(self) -> float:
        return min(each.time_in_layer for each in self.distinct)

    @cached_property
    def in_z(self) -> InZ:
        """A product of the Z of two unknowns is affine in each."""
        least = InZ.CURVED if self.driver.couples_z and not self.is_linear else InZ.AFFINE
        return max([least, *(each.in_z for each in self.distinct)], key=lambda each: each.value)

    @property
    def may_be_rough(self) -> bool:
        return any(each.may_be_rough for each in self.distinct)

    @cached_on_first_argument
    def beside_solutions(self, k: int) -> Equation:
        """One unknown's equation, with the others at their stated solutions."""
        group, others = place_of(self, k)
        exact = from_fields([(self.alone[j], self.alone[j].solution) for j in others])
        # On a date, an event reads them just after it.
        delay = ROUND_OFF * self.T if self.conditions.events else 0.0
        return group.given(lambda t, x: exact(t + delay, x), "tx")

    @cached_on_first_argument
    def beside_terminals(self, k: int) -> Equation:
        """The same, with the others in its driver as they are at T."""
        group, others = place_of(self, k)
        at_T = from_fields([(self.alone[j], self.alone[j].terminal) for j in others], self.T)
        return replace(self.alone[k], driver=given(group.equation.driver, at_T, "x"))


def groups_of(equation: Equation) -> Sequence[Group]:
    """A scalar equation is one group of one unknown."""
    if isinstance(equation, System):
        return equation.groups
    return [Group(equation, np.zeros(1, dtype=int), np.zeros((0, 1), dtype=int))]


def place_of(equation: Equation, k: int) -> tuple[Group, Array]:
    """The group of an unknown, and the others in its slots."""
    group = next(each for each in groups_of(equation) if k in each.own)
    return group, group.others[:, group.own.tolist().index(k)]


def beside_terminals(equation: Equation, k: int) -> Equation:
    return equation.beside_terminals(k) if isinstance(equation, System) else equation


def _constants(sizes: Array, d: int, T: float) -> Others:
    inputs: dict[str, Any] = {}
    for slot, size in enumerate(sizes):
        value = size * _IRREGULAR ** (1 + slot / len(sizes))
        inputs |= {value_name(slot): value, z_name(slot): np.full(d, value / np.sqrt(T * d))}
    return lambda t, x: inputs


def from_fields(fields: Sequence[tuple[Equation, Field | None]], at: float | None = None) -> Others:
    """Each of the others is a field of t and x, or that field `at` one time. Its Z has its own σ."""

    def others(t: Any, x: Points) -> dict[str, Any]:
        inputs, t = dict[str, Any](), t if at is None else at
        for slot, (equation, u) in enumerate(fields):
            assert u is not None
            nowhere = np.zeros(np.shape(x[0]), dtype=bool)
            inputs |= {value_name(slot): u(t, x), z_name(slot): equation.z_of(u, t, np.asarray(x), nowhere)}
        return inputs

    return others
