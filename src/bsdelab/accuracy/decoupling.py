"""The reference process of a coupled equation, sized by trial runs."""

from functools import lru_cache

import numpy as np

from bsdelab.accuracy.trial import Control, Trials
from bsdelab.arrays import Array
from bsdelab.expectations.choice import method_for
from bsdelab.expectations.interface import OutOfWork
from bsdelab.expectations.method import Goal
from bsdelab.problems.conditions.decoupled import Decoupled, Reference
from bsdelab.problems.conditions.reference import excess_of, first_reference, scaled
from bsdelab.problems.equation import Equation
from bsdelab.stepping.driver import Diverged

_ROUNDS, _WORK = 4, 3.0
_ACCURACY, _RTOL = 1e-6, 1e-4
# σ0 is kept if σ is between these shares of it. After a breakdown it is raised by the third.
_LEAST, _MOST, _AFTER_FAILURE = 0.8, 1.08, 1.5
# The solution is read within so many standard deviations, at so many levels, and not in this last share of T,
# where a kink in g has left ripples.
_DEPTH, _LEVELS, _LAST = 3.5, 24, 0.02


@lru_cache(maxsize=32)
def decoupled(equation: Equation) -> Equation:
    """The equation itself, unless it is coupled."""
    if equation.coupling is None:
        return equation
    found = first = Decoupled(equation, first_reference(equation))
    has_run = False
    for _ in range(_ROUNDS * equation.coupling.is_second_order):
        try:
            factors, has_run = _noise_ratios(found), True
        except OutOfWork:
            break
        except Diverged:
            factors = np.full(equation.d, _AFTER_FAILURE)
        # Only a first guess is lowered, so that this ends.
        if factors.max() <= _MOST and (factors.min() >= _LEAST or found is not first):
            break
        rows = [
            [scaled(entry, factor) for entry in row]
            for row, factor in zip(
                found.diffusion, np.maximum(factors, 1 / _AFTER_FAILURE).tolist(), strict=True
            )
        ]
        found = Decoupled(equation, Reference(found.drift, rows))
    return found if has_run else first


def _noise_ratios(equation: Decoupled) -> Array:
    method = method_for(equation)
    space, trials, d = method.first(Goal(_ACCURACY, cover=_DEPTH)).space(), Trials(method), equation.d
    trials.limit, space.window = _WORK, np.ones(space.size, dtype=bool)
    levels = trials.run(space, Control(_RTOL, method.scale), keeps_all=True).levels
    levels = [level for level in levels if level.t < (1 - _LAST) * equation.T]
    inside, found = space.squared_depth <= (_DEPTH + 1) ** 2, np.zeros(d)
    for _, t, y, *_ in levels[:: len(levels) // _LEVELS + 1]:
        x, z = space.points(t), space.z_from(t, y)
        hessian = np.reshape(equation.driver.curvatures(t, x, z, space.z_from), (d, d, -1))
        gradient = equation.driver.reference.gradient_at(t, x)(z)
        covariance = equation.driver.coupling.covariance(t, x, y, gradient, list(hessian))
        sigma = np.array([row[k](t, x) for k, row in enumerate(equation.diffusion)])
        found = np.maximum(found, excess_of(covariance[..., inside], sigma[:, inside]))
    return found
