"""What the obstacles and the events make of Y at one time, on each path.

With the fit's y in place of Y in every choice, they are linear in Y: that is a policy. Applied to each path's
own value, a maximum can only gain from hindsight and a minimum only lose. So a pass that keeps the greater of
the two results bounds Y from above, and one that keeps the lesser from below.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.regression.newton.times import Step
from bsdelab.problems.equation import Equation
from bsdelab.problems.systems.keys import value_name
from bsdelab.problems.systems.system import System, place_of

# An obstacle that jumps on a date is read this share of T before it too.
_BEFORE = 1e-12

# Y just after ↦ Y just before: by the policy, and with hindsight.
Rule = tuple[Callable[[Array], Array], Callable[[Array], Array]]


def rules_at(equation: Equation, step: Step, x: Array, y: Array, may_stop: bool = True) -> list[Rule]:
    """In the order in which they act, backwards in time. y is the fit just after.

    Unless it `may_stop`, the fit is not one for this very time, and the policy is to go on.
    """
    conditions, rules, everywhere = equation.conditions, list[Rule](), np.ones(len(y), dtype=bool)

    def add_obstacles(t: float) -> None:
        nonlocal y
        for obstacle, choose in ((conditions.lower, np.maximum), (conditions.upper, np.minimum)):
            if obstacle is not None:
                bound = obstacle.defined(t, x, everywhere)
                stops = (choose(y, bound) != y) & may_stop
                rules.append((partial(_stopped, stops, bound), partial(choose, bound)))
                y = choose(y, bound)

    add_obstacles(step.t)
    if step.date is None:
        return rules
    zero = np.zeros((len(x), 1))
    for field in (event.y for event in reversed(conditions.events.get(step.date, ())) if event.y is not None):
        value, stage = field.defined(step.date, x, everywhere, y, zero), field.at(step.date, x)
        slope = np.nan_to_num(field.with_slope_at(step.date, x)(y, zero)[1], posinf=0, neginf=0)
        rules.append(
            (partial(_tangent, value, slope, y), partial(lambda stage, later: stage(later, zero)[0], stage))
        )
        y = value
    add_obstacles(step.date - _BEFORE * equation.T)
    return rules


def system_rules_at(system: System, step: Step, x: Array, y: Array, may_stop: bool = True) -> list[Rule]:
    """The same for all the unknowns at once, none of which has a tied obstacle."""
    rules, everywhere = list[Rule](), np.ones(y.shape[1], dtype=bool)

    def add_obstacles(t: float) -> None:
        nonlocal y
        bounds = system.conditions.bounds(t, x, everywhere) if system.conditions.obstacles else ()
        for bound, choose in zip(bounds, (np.maximum, np.minimum), strict=False):
            rules.append(
                (partial(_stopped, (choose(y, bound) != y) & may_stop, bound), partial(choose, bound))
            )
            y = choose(y, bound)

    add_obstacles(step.t)
    if step.date is None:
        return rules
    before = partial(_before_events, system, step.date, x, y)
    rules.append((partial(before, True), partial(before, False)))
    y = before(False, y)
    add_obstacles(step.date - _BEFORE * system.T)
    return rules


def _before_events(system: System, date: float, x: Array, y: Array, is_policy: bool, later: Array) -> Array:
    """The policy takes each event's tangent at the fit's y."""
    found, zero = later.copy(), np.zeros((len(x), 1))
    for k in range(len(y)):
        group, others = place_of(system, k)
        names, fit = tuple(map(value_name, range(len(others)))), y[k]
        for field in filter(
            None, (event.y for event in reversed(group.equation.conditions.events.get(date, ())))
        ):
            if not is_policy:
                found[k] = field(date, x, found[k], zero, **dict(zip(names, later[others], strict=True)))
                continue
            inputs = dict(zip(names, y[others], strict=True))
            value, *slopes = field.with_slopes_at(date, x, names)(fit, zero, **inputs)
            if any(np.min(slope) < 0 for slope in slopes[1:]):
                raise field.blame("falls as another unknown rises, so regression has no bounds on its value")
            changes = zip(slopes, [found[k] - fit, *(later - y)[others]], strict=True)
            found[k], fit = value + sum(slope * change for slope, change in changes), value
    return found


def _stopped(stops: Array, bound: Array, later: Array) -> Array:
    return np.where(stops, bound, later)


def _tangent(value: Array, slope: Array, y: Array, later: Array) -> Array:
    return np.asarray(value + slope * (later - y))


def applied(rules: list[Rule], passes: Array) -> Array:
    """`passes` has a row for the policy and, if they are wanted, for the lower and the upper bound."""
    for by_policy, with_hindsight in rules:
        found = [by_policy(row) for row in passes]
        for k, choose in zip(range(1, len(passes)), (np.fmin, np.fmax), strict=False):
            found[k] = choose(found[k], with_hindsight(passes[k]))
        passes = np.array(found)
    return passes
