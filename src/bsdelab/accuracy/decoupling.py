"""The reference process of a coupled equation, sized by trial runs."""

from dataclasses import replace

import numpy as np

from bsdelab.accuracy.trial import Control, Trials
from bsdelab.arrays import Array
from bsdelab.caching import cached_on_first_argument
from bsdelab.expectations.interface import OutOfWork
from bsdelab.expectations.method import Goal
from bsdelab.expectations.table import GRID, method_for
from bsdelab.problems.conditions.decoupled import Decoupled, decoupled_by
from bsdelab.problems.conditions.reference import excess_of, first_reference, scaled
from bsdelab.problems.equation import Equation
from bsdelab.stepping.driver import Diverged

# σ0 is resized at most so often. One that is still off only costs steps.
_ROUNDS = 4
# The counted work of each trial, in about seconds.
_WORK = 3.0
# The trials only need σ to a few per cent, but that takes second derivatives of u, and so this accuracy.
_ACCURACY = 1e-6
# Their steps may be the longest that still have their order.
_RTOL = 1e-4
# A first σ0 is lowered if σ stays under this share of it, which would cost steps.
_LEAST_RATIO = 0.8
# σ0 is raised if σ passes this share of it. The schemes are stable up to about 1.2.
_MOST_RATIO = 1.08
# After a breakdown σ0 is raised by this factor, and it is never lowered by more.
_BOLD_FACTOR = 1.5
# The solution is read within so many standard deviations, clear of the grid's edges.
_DEPTH = 3.5
# It is read at about so many levels.
_LEVELS = 24
# It is not read in this last share of T, where a kink in g has left ripples.
_LAST_SHARE = 0.02


@cached_on_first_argument
def decoupled(equation: Equation, is_implicit: bool = False) -> Equation:
    """The equation itself, unless it is coupled. An implicit method is stable under any reference."""
    if equation.coupling is None:
        return equation
    found = first = decoupled_by(equation, first_reference(equation))
    has_run = False
    for _ in range(_ROUNDS if equation.coupling.is_second_order and not is_implicit else 0):
        try:
            ratios, has_run = _noise_ratios(found), True
        except OutOfWork:
            break
        except Diverged:
            ratios = np.full(equation.d, _BOLD_FACTOR)
        # Only a first guess is lowered, so that this ends.
        if ratios.max() <= _MOST_RATIO and (ratios.min() >= _LEAST_RATIO or found is not first):
            break
        factors, reference = np.maximum(ratios, 1 / _BOLD_FACTOR).tolist(), found.entrywise
        rows = [[scaled(entry, factors[k]) for entry in row] for k, row in enumerate(reference.diffusion)]
        found = decoupled_by(equation, replace(reference, diffusion=rows))
    return found if has_run else first


def _noise_ratios(equation: Decoupled) -> Array:
    """For each axis, the greatest σ/σ0 along a trial."""
    method, d, reference = method_for(equation, GRID), equation.d, equation.entrywise
    space = method.first(Goal(_ACCURACY, cover=_DEPTH)).space()
    space.window = np.ones(space.size, dtype=bool)
    trial = Trials(method, limit=_WORK).run(space, Control(_RTOL, method.scale), keeps_all=True)
    levels = [
        (t, level.y)
        for t, (level,) in zip(trial.times, trial.levels, strict=True)
        if t < (1 - _LAST_SHARE) * equation.T
    ]
    inside, found = space.squared_depth <= (_DEPTH + 1) ** 2, np.zeros(d)
    for t, y in levels[:: len(levels) // _LEVELS + 1]:
        x, z = space.points(t), space.z_from(t, y)
        hessian = np.reshape(
            [*equation.driver.inputs_from(t, space.points, z, space.z_from).values()], (d, d, -1)
        )
        covariance = equation.driver.coupling.covariance(
            t, x, y, reference.gradient_at(t, x)(z), list(hessian)
        )
        sigma = np.array([row[k](t, x) for k, row in enumerate(reference.diffusion)])
        found = np.maximum(found, excess_of(covariance[..., inside], sigma[:, inside]))
    return found
