"""The resolution for a named scheme: one on which short adaptive runs are seen to agree."""

import math
from typing import NamedTuple

import numpy as np

from bsdelab.accuracy.comparison import Comparison
from bsdelab.accuracy.refinement import Limit, Refinement
from bsdelab.accuracy.trial import Control, Trials
from bsdelab.arrays import Array
from bsdelab.caching import cached_on_first_argument
from bsdelab.expectations.interface import OutOfWork
from bsdelab.expectations.method import Goal, Load, Method, Resolution
from bsdelab.expectations.sampling import SamplingMethod
from bsdelab.stepping.driver import Diverged

# The counted work of the search, in about seconds. The runs of a series share it.
_WORK = 3.0
# It goes on up to this much while the error is still above USABLE.
_MOST_WORK = 20.0
# The probes share their steps, so these may be long.
_RTOL = 1e-4
# A resolution will do if its relative estimate is this many times its own accuracy, since estimates run high.
_SLACK = 1000
# No smaller relative estimate is asked for, since round-off would not allow it.
_ROUND_OFF = 1e-10
# Where kinks slow the convergence, less is asked: in d = 1, and above.
_WITH_KINKS = (1e-5, 1e-3)
# Above this, a run measures its space and not its scheme.
USABLE = 1e-3


class Settled(NamedTuple):
    resolution: Resolution
    # Of Y0 and Z0, from what no run on it could show. Shaped (2, unknowns).
    unseen: Array
    # What did not settle, if the resolution is of no use.
    detail: str = ""


@cached_on_first_argument
def settled_resolution(method: Method, goal: Goal, load: Load, memory: int) -> Settled:
    first = method.first(goal)
    relative = max(
        _SLACK * first.accuracy, _WITH_KINKS[method.equation.d > 1] if first.is_slow else _ROUND_OFF
    )

    def scaled(share: float, found: Comparison) -> float:
        size = max(
            found.base.size * max(1, 1 / math.sqrt(method.equation.T)), float(np.abs(found.values).max())
        )
        return share * size

    def is_usable(found: Comparison | None) -> bool:
        return found is not None and found.estimate.max() <= scaled(max(relative, USABLE), found)

    refinement = Refinement(method, first, lambda found: scaled(relative, found), load, memory, _RTOL)
    limit = refinement.settle(_WORK, _MOST_WORK, in_time=False)
    if limit is Limit.WORK and refinement.best and not is_usable(refinement.best):
        refinement.wanted = lambda found: scaled(max(relative, USABLE), found)
        limit = refinement.settle(_MOST_WORK, _MOST_WORK, in_time=False)
    if (found := refinement.best) is None:
        # Not for the limit on work: then the run's own check is all that can be afforded.
        detail = f"no space grid was found on which the equation can be solved: {refinement.failure}"
        return Settled(
            first, np.zeros((2, len(method.equation.unknowns))), detail if refinement.failure else ""
        )
    detail = (
        f"the space grid did not settle, because of {limit}: {found.unsettled.name} may move Y0 by "
        f"{found.estimate[0].max():.1e} and Z0 by {found.estimate[1].max():.1e}. "
        f"Set the grid's points and radius. It may be that {found.unsettled.advice}"
    )
    return Settled(found.resolution, found.unseen.sum(axis=0), "" if is_usable(found) else detail)


@cached_on_first_argument
def size_of_solution(method: Method, resolution: Resolution) -> float:
    """The greatest mean of |y| in an adaptive run; the data's own, if that fails or the method has none."""
    if isinstance(method, SamplingMethod):
        return method.scale
    trials = Trials(method, limit=_MOST_WORK)
    try:
        return max(trials.run(resolution.space(), Control(_RTOL, method.scale)).size, method.scale)
    except (Diverged, OutOfWork):
        return method.scale
