"""The terminal values, and the r - 1 further levels that a multi-step scheme needs to start."""

import math
from functools import partial

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import Law, Space
from bsdelab.expectations.kinks import Unbounded
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import Field, FormulaField
from bsdelab.schemes.analysis import analyse
from bsdelab.schemes.families import member
from bsdelab.schemes.scheme import AdamsScheme, Scheme
from bsdelab.solver.driver import Driver
from bsdelab.solver.loop import Values, sweep
from bsdelab.solver.plans import Plan, plan_on

# Faster growth makes the extrapolation of f amplify the errors of the first, low-order steps.
_GROWTH = 1.6
_MOST_LAGS = 7


def sampled(equation: Equation, u: Field, space: Space, t: float) -> tuple[Array, Array]:
    x = space.points(t)
    y = u.defined(t, x, space.needed)
    return y, equation.z_of(u, t, x, space.needed) if isinstance(u, FormulaField) else space.z_from(t, y)


def terminal_values(equation: Equation, space: Space, is_rough: bool) -> tuple[Array, Array]:
    g, T = equation.terminal, equation.T
    if not is_rough:
        return sampled(equation, g, space, T)
    try:
        y = space.smoothed(T, partial(g.defined, T), [partial(switch, T) for switch in g.switches])
    except Unbounded:
        raise g.blame("has a pole where the process goes") from None
    return y, space.z_from(T, y)


def starting_values(
    how: str, equation: Equation, driver: Driver, space: Space, scheme: Scheme, plan: Plan, law: Law
) -> Values:
    levels = {plan.n: driver.terminal}
    if how == "exact":
        u = equation.solution
        assert u is not None
        return lambda i, t: levels.get(i) or sampled(equation, u, space, t)
    if plan.r > 1:
        targets = plan.remaining(np.arange(plan.n - 1, plan.n - plan.r, -1)).tolist()
        if how == "euler":
            starter, nodes = member("implicit-euler", 1), [0.0, *targets]
        else:
            starter, nodes = _ramp(scheme, plan, targets, driver)
            # These stand for the true solution, so they take no error from the run's own K or ψ.
            law = Law(math.inf, starter.r, starter.r)
        wanted = {len(nodes) - 1 - nodes.index(target): plan.n - 1 - k for k, target in enumerate(targets)}
        ramp = plan_on(starter, plan.T, np.array(nodes[::-1]))
        for level in sweep(driver, space, ramp, law, lambda i, t: driver.terminal, starting=1):
            if level.i in wanted:
                levels[wanted[level.i]] = level.y, level.z
    return lambda i, t: levels[i]


def _ramp(scheme: Scheme, plan: Plan, targets: list[float], driver: Driver) -> tuple[Scheme, list[float]]:
    """AMB from T, raising its order as its steps grow from one so short that second order is enough."""
    order = max(analyse(scheme).order, 2)
    lags, longest = min(order - 1, _MOST_LAGS), math.inf
    if not isinstance(scheme, AdamsScheme):
        # BDF takes steps on a stiff driver that AMB, beyond Crank–Nicolson, is unstable on.
        slopes = driver.field.derivative("y")(plan.T, driver.space.points(plan.T), *driver.terminal)
        longest = 1 / max(-np.nan_to_num(slopes[driver.space.needed]).min(), 1e-300)
        if longest < plan.h_max / 50:
            lags, longest = 1, plan.h_max / 50
    first = plan.T * max((plan.h_max / plan.T / 2) ** (0.4 * order), 1e-6)
    nodes = [0.0, min(first, targets[0], longest)]
    for target in targets:
        start = nodes[-1]
        if target > start:
            logarithm = math.log(target / start)
            count = math.ceil(logarithm / math.log(_GROWTH))
            coarse = [start * math.exp(logarithm * k / count) for k in range(1, count)]
            for end in (*coarse, target):
                start, pieces = nodes[-1], math.ceil((end - nodes[-1]) / longest)
                nodes += [*(start + (end - start) * k / pieces for k in range(1, pieces)), end]
    return member("AMB", lags), nodes
