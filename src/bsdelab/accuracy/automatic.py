"""The resolution for a named scheme: one on which short adaptive runs are seen to agree."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bsdelab.accuracy.comparison import Comparison
from bsdelab.accuracy.refinement import Obstacle, Refinement
from bsdelab.accuracy.trial import Control, Trials
from bsdelab.arrays import Array
from bsdelab.expectations.interface import OutOfWork
from bsdelab.expectations.method import Goal, Load, Method, Resolution
from bsdelab.stepping.driver import Diverged

# Counted work, in about seconds: at first, and in all while the error is still above _USABLE.
_WORK, _MOST_WORK = 3.0, 20.0
# The probes share their steps, so these may be long.
_RTOL = 1e-4
# Relative errors. A resolution will do at this many times its own accuracy, since estimates run high, or
# at what round-off allows. Where kinks slow the convergence, less is asked: in d = 1, and above.
_SLACK, _ROUND_OFF, _WITH_KINKS = 1000, 1e-10, (1e-5, 1e-3)
# Above this, a run measures its space and not its scheme.
USABLE = 1e-3


class Settled(NamedTuple):
    resolution: Resolution
    # Of Y0 and Z0, from what no run on it could show.
    unseen: Array
    # What did not settle, if the resolution is of no use.
    detail: str = ""


@lru_cache(maxsize=64)
def settled_resolution(method: Method, goal: Goal, load: Load, memory: int) -> Settled:
    first = method.first(goal)
    is_slow = any(direction.best_gain for direction in first.directions)
    relative = max(_SLACK * first.accuracy, _WITH_KINKS[method.equation.d > 1] if is_slow else _ROUND_OFF)

    def scaled(share: float, found: Comparison) -> float:
        size = max(
            found.base.size * max(1, 1 / math.sqrt(method.equation.T)), float(np.abs(found.values).max())
        )
        return share * size

    def is_usable(found: Comparison | None) -> bool:
        return found is not None and found.estimate.max() <= scaled(max(relative, USABLE), found)

    refinement = Refinement(method, first, lambda found: scaled(relative, found), load, memory, _RTOL)
    obstacle = refinement.settle(_WORK, _MOST_WORK, in_time=False)
    if obstacle is Obstacle.WORK and refinement.best and not is_usable(refinement.best):
        refinement.wanted = lambda found: scaled(max(relative, USABLE), found)
        obstacle = refinement.settle(_MOST_WORK, _MOST_WORK, in_time=False)
    if (found := refinement.best) is None:
        # Not for the limit on work: then the run's own check is all that can be afforded.
        detail = f"no space grid was found on which the equation can be solved: {refinement.failure}"
        return Settled(first, np.zeros(2), detail if refinement.failure else "")
    detail = (
        f"the space grid did not settle, because of {obstacle}: {found.unsettled.name} may move Y0 by "
        f"{found.estimate[0, 0]:.1e} and Z0 by {found.estimate[1, 0]:.1e}. Set the grid's points and radius. "
        f"It may be that {found.unsettled.advice}"
    )
    return Settled(found.resolution, found.unseen.sum(axis=0), "" if is_usable(found) else detail)


@lru_cache(maxsize=64)
def size_of_solution(method: Method, resolution: Resolution) -> float:
    """The greatest mean of |y| in an adaptive run; the data's own, if that fails."""
    trials = Trials(method)
    trials.limit = _MOST_WORK
    try:
        return max(trials.run(resolution.space(), Control(_RTOL, method.scale)).size, method.scale)
    except (Diverged, OutOfWork):
        return method.scale
