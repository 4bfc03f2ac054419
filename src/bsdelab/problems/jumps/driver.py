"""A driver with integrals over the jumps. A space computes those from y, and passes them as inputs."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bsdelab.arrays import Array, Mask, Points
from bsdelab.problems.fields import Field
from bsdelab.problems.formulas.field import FormulaField
from bsdelab.problems.jumps.keys import CHANGE, MARK, integral_name
from bsdelab.problems.jumps.marks import Rule
from bsdelab.problems.jumps.source import JumpSource, without_far_faults
from bsdelab.problems.systems.others import Given

# What an integrand adds is compared at two small marks, the one this many times the other.
_APART = 16.0
# Next to 0, what an integrand adds must fall at least as this power of the mark, or the smallest jumps would
# decide it.
_LEAST_POWER = 0.45
# A mark is far out if its weight is under this share of the greatest.
_FAR = 1e-30
# The marks that are far out may hold this share of an integral. With more, it is taken to diverge.
_LAST_SHARE = 1e-6


class IntegralDriver(Given):
    """Surveys of the data know no jumps of y. So without its inputs, each integral counts as 0."""

    field: FormulaField

    def __init__(self, outer: FormulaField, bodies: Sequence[FormulaField]) -> None:
        zeros = {integral_name(k): np.float64(0) for k in range(len(bodies))}
        letters = "".join(letter for letter in "tx" if any(body.depends_on(letter) for body in bodies))
        super().__init__(outer, lambda t, x: zeros, letters)
        self.integrands, self.takes_many_times = bodies, True

    def with_slope_at(self, t: Any, x: Points) -> Any:
        stage, zeros = self.field.with_slope_at(t, x), self.others(t, x)
        return lambda y, z, **inputs: stage(y, z, **zeros | inputs)

    @property
    def is_affine(self) -> bool:
        return False

    @cached_property
    def switches(self) -> tuple[Field, ...]:
        """Those of an integrand count if they are in t or x alone."""
        inner = (gap for body in self.integrands for gap in body.switches if not gap.depends_on("jyz"))
        return (*super().switches, *inner)


def integrated(body: Field, t: float, x: Points, y: Array, z: Any, changes: Array, rule: Rule) -> Array:
    """At the rate 1. `changes` holds U, with a last axis for the marks."""
    along = [np.asarray(each)[..., None] for each in (*x, y, *z)]
    stage = body.at(t, along[: len(x)])
    values = stage(along[len(x)], along[len(x) + 1 :], **{MARK: rule.marks, CHANGE: changes})[0]
    values = np.broadcast_to(values, changes.shape)
    if not np.isfinite(found := rule.integral(values)).all():
        return rule.integral(without_far_faults(values, rule.weights))
    return found


def integrals_of(
    bodies: Sequence[Field],
    sources: Sequence[JumpSource],
    u: Field,
    t: float,
    x: Array,
    z: Array,
    needed: Mask,
) -> dict[str, Array]:
    """The driver's inputs, for a known function u."""
    found, y = np.zeros((len(bodies), *x.shape[1:])), u(t, x)
    for source in sources:
        changes = u(t, source.moved(t, x, source.rule.marks)) - y[..., None]
        for total, body in zip(found, bodies, strict=True):
            total += source.rates(t, x, needed) * integrated(body, t, x, y, z, changes, source.rule)
    return {integral_name(k): total for k, total in enumerate(found)}


def check_integrals(bodies: Sequence[Field], source: JumpSource, g: Field, T: float) -> None:
    """Raise if one diverges at x0: next to 0 for a smooth y, or in the tails for the terminal condition."""
    x, marks = source.x0, source.marks
    y, z = np.nan_to_num(g(T, x)), np.zeros(x.shape)

    def added(body: Field, rule: Rule, changes: Array) -> Array:
        states = [coordinate + 0 * changes for coordinate in x]
        values = body(T / 2, states, y + 0 * changes, z, **{MARK: rule.marks, CHANGE: changes})
        return np.asarray(np.abs(values * rule.weights))

    for body in bodies:
        for smallest in () if marks.is_finite else marks.single.marks:
            small = smallest * _APART ** np.arange(1.0, 3.0)
            sizes = source.sizes(source.axes[0], T / 2, x, small)[0] / (np.abs(x[source.axes[0]]) + 1)
            near, further = added(body, Rule(small, marks.density(small) * np.abs(small)), sizes)
            if near > further / _APART**_LEAST_POWER:
                raise body.blame(
                    "has an integral that diverges, or nearly so, at the small jumps. There are infinitely "
                    "many, so it must fall faster with U and J, as U^2 and U*J do"
                )
        rule = marks.rule()
        terms = added(body, rule, np.nan_to_num(g(T, source.moved(T, x, rule.marks))[0] - y))
        is_far = (rule.weights < _FAR * rule.weights.max()) & (np.abs(rule.marks) > abs(marks.typical))
        if not terms[is_far & (rule.weights > 0)].sum() <= _LAST_SHARE * terms[np.isfinite(terms)].sum():
            raise body.blame(
                "has an integral that diverges at the large jumps, or nearly so, for y as it is at T"
            )
