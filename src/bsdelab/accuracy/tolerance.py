"""Solving to a tolerance: the user's, or one that is scaled by the answer as it settles."""

import math
from typing import NamedTuple

from bsdelab.accuracy.comparison import Comparison
from bsdelab.accuracy.refinement import Limit, Refinement
from bsdelab.expectations.method import Goal, Load, Method, Resolution

# With no `tol`, that for smooth data in d = 1, 2, 3 and above: what takes about a second.
_DEFAULT_TOL = (1e-8, 1e-6, 1e-6, 1e-3)
# The same for data with kinks or jumps.
_DEFAULT_TOL_IF_ROUGH = (1e-5, 1e-3, 1e-2)
# Where the default is too dear, this is still `ok`.
_FALLBACK_TOL = 1e-4
# The counted work of a solve, in about seconds, after which a user would rather have the best answer so far.
WORK_LIMIT = 60.0
# The work that is spent on the default tolerance before the fallback will do.
_DEFAULT_WORK = 10.0
# Below this relative accuracy, trials differ by round-off alone.
_FINEST = 1e-14
# Above this, they need not resemble each other, and their gaps would say nothing.
_COARSEST = 1e-3
# The base trial's steps aim this many times higher than the answer, whose steps are a quarter as long.
_LOOSENESS = 30.0
# The first rounds only search for a resolution, which needs no tighter rtol than this.
_TIGHTEST_START = 1e-7
# The first resolution leaves room for probes that need this many times its memory.
_ROOM = 3
# It has no more nodes than this, which is what one round can afford.
_MOST_NODES = 600_000
# The lags that an adaptive step is taken to hold, for its memory: the most, and one to compare with.
_LAGS = 8
# The levels that a stored solution is taken to have, for its memory.
_STORED_LEVELS = 500


class Answer(NamedTuple):
    # None if no run got through.
    found: Comparison | None
    resolution: Resolution
    # What the answer is held to, and what was aimed at first.
    tolerance: float
    sought: float
    status: str
    detail: str
    evaluations: int
    work: float


def first_resolution(method: Method, goal: Goal, tol: float | None) -> tuple[Resolution, Load]:
    relative = (tol or _default_tol(method) * _decades(method.scale)) / method.scale
    # Z is about Y over √T.
    relative *= min(math.sqrt(method.equation.T), 1)
    # A run's error is several times less than its estimate.
    accuracy = min(max(relative / 10, _FINEST), _COARSEST)
    return method.first(goal._replace(accuracy=accuracy)), Load(
        _LAGS, kept=_STORED_LEVELS if goal.cover else 0
    )


def solve_to_tolerance(method: Method, goal: Goal, tol: float | None, memory: int) -> Answer:
    default, (first, load) = _default_tol(method), first_resolution(method, goal, tol)
    # Better a coarse answer that says so than none, where memory or work rules the tolerance out at once.
    while first.accuracy < _COARSEST and (first.memory(load) > memory / _ROOM or first.size > _MOST_NODES):
        first = method.first(goal._replace(accuracy=min(10 * first.accuracy, _COARSEST)))

    def scaled(relative: float, found: Comparison) -> float:
        Y0 = abs(float(found.values[0, 0]))
        # What cannot be told from 0 gives no scale; the solution around it does.
        is_zero = Y0 <= found.estimate[0, 0] <= _FALLBACK_TOL * found.base.size
        return float(f"{relative * _decades(found.base.size if is_zero else Y0):.0e}")

    def sought(found: Comparison) -> float:
        return tol or scaled(default, found)

    def fallback(found: Comparison) -> float:
        return tol or scaled(max(default, _FALLBACK_TOL), found)

    refinement = Refinement(
        method, first, sought, load, memory, max(_LOOSENESS * first.accuracy, _TIGHTEST_START)
    )
    limit = refinement.settle(WORK_LIMIT if tol else _DEFAULT_WORK, WORK_LIMIT)
    best = refinement.best
    # If the default was too dear, see whether the fallback is met in time too, and go on for it if not.
    if best is not None and best.estimate.max() <= fallback(best):
        refinement.finish()
    if tol is None and limit is Limit.WORK and (best is None or best.estimate.max() > fallback(best)):
        refinement.wanted = fallback
        limit = refinement.settle(WORK_LIMIT, WORK_LIMIT) or limit
    refinement.finish()
    found, costs = refinement.best, (refinement.trials.evaluations, refinement.trials.work)
    if found is None:
        status = "inaccurate" if refinement.failure is None else "diverged"
        cause = f"{refinement.failure}; the solution may blow up there" if refinement.failure else limit
        detail = f"no run reached t = 0, on up to {refinement.resolution}: {cause}. Try a shorter T"
        return Answer(None, first, tol or math.nan, tol or math.nan, status, detail, *costs)
    (in_y, in_z), aim = found.estimate.max(axis=1).tolist(), sought(found)
    if max(in_y, in_z) <= aim:
        return Answer(found, found.resolution, aim, aim, "ok", "", *costs)
    if max(in_y, in_z) <= fallback(found):
        detail = f"it meets {fallback(found):g}; the default of {aim:g} is out of reach because of {limit}"
        return Answer(found, found.resolution, fallback(found), aim, "ok", detail, *costs)
    detail = (
        f"tol = {fallback(found):g} is out of reach because of {limit}; Y0 is good to about {in_y:.1e} "
        f"and Z0 to about {in_z:.1e}. {_advice(found, limit)}"
    )
    return Answer(found, found.resolution, fallback(found), aim, "inaccurate", detail, *costs)


def _advice(found: Comparison, limit: Limit | None) -> str:
    if limit is Limit.ROUND_OFF:
        return "Ask for a larger tol"
    more = "Raise max_memory, or ask" if limit is Limit.MEMORY else "Ask"
    cause = found.unsettled
    return f"What did not settle is {cause.name}. {more} for a larger tol. It may be that {cause.advice}"


def _default_tol(method: Method) -> float:
    by_dimension = _DEFAULT_TOL_IF_ROUGH if method.is_rough else _DEFAULT_TOL
    return by_dimension[min(method.equation.d, len(by_dimension)) - 1]


def _decades(size: float) -> float:
    """1 for a size from 0.1 to 100, and beyond those the nearest power of ten of the excess."""
    digits = math.log10(size) if 1e-290 < size < math.inf else 0
    return float(10.0 ** round(digits - min(max(digits, -1), 2)))
