"""Solving to a tolerance: the user's, or one that is scaled by the answer as it settles."""

import math
from typing import NamedTuple

from bsdelab.accuracy.comparison import Comparison
from bsdelab.accuracy.refinement import Obstacle, Refinement
from bsdelab.expectations.method import Goal, Load, Method, Resolution

# By dimension, for smooth data and for data with kinks; and what is still `ok` where those are too dear.
_DEFAULT_TOL = {False: (1e-8, 1e-6, 1e-6, 1e-3), True: (1e-5, 1e-3, 1e-2)}
_FALLBACK_TOL = 1e-4
# Counted work, in about seconds: in all, and for the default tolerance before the fallback will do.
WORK_LIMIT, _DEFAULT_WORK = 60.0, 10.0
# Below the first, runs differ by round-off alone; above the second, they need not resemble each other.
_FINEST, _COARSEST = 1e-14, 1e-3
# The base run's steps aim this many times higher than the answer, whose steps are a quarter as long.
# The search for a resolution needs no more than the second.
_LOOSENESS, _TIGHTEST_START = 30.0, 1e-7
# The first resolution leaves its probes this much memory, and is no larger than a round of them can afford.
_ROOM, _MOST_NODES = 3, 600_000
# The most lags of an adaptive step, and the steps that a stored solution is taken to have.
_LAGS, _KEPT = 8, 500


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
    relative = (tol or _table(method) * _scale(method.scale)) / method.scale
    # Z is about Y over √T.
    relative *= min(math.sqrt(method.equation.T), 1)
    # A run's error is several times less than its estimate.
    accuracy = min(max(relative / 10, _FINEST), _COARSEST)
    return method.first(goal._replace(accuracy=accuracy)), Load(_LAGS, kept=_KEPT * (goal.cover > 0))


def solve_to_tolerance(method: Method, goal: Goal, tol: float | None, memory: int) -> Answer:
    table, (first, load) = _table(method), first_resolution(method, goal, tol)
    # Better a coarse answer that says so than none, where memory or work rules the tolerance out at once.
    while first.accuracy < _COARSEST and (first.memory(load) > memory / _ROOM or first.size > _MOST_NODES):
        first = method.first(goal._replace(accuracy=min(10 * first.accuracy, _COARSEST)))

    def scaled(relative: float, found: Comparison) -> float:
        Y0 = abs(float(found.values[0, 0]))
        # What cannot be told from 0 gives no scale; the solution around it does.
        is_zero = Y0 <= found.estimate[0, 0] <= _FALLBACK_TOL * found.base.size
        return float(f"{relative * _scale(found.base.size if is_zero else Y0):.0e}")

    def sought(found: Comparison) -> float:
        return tol or scaled(table, found)

    def fallback(found: Comparison) -> float:
        return tol or scaled(max(table, _FALLBACK_TOL), found)

    refinement = Refinement(
        method, first, sought, load, memory, max(_LOOSENESS * first.accuracy, _TIGHTEST_START)
    )
    obstacle = refinement.settle(WORK_LIMIT if tol else _DEFAULT_WORK, WORK_LIMIT)
    best = refinement.best
    if best is not None and best.estimate.max() <= fallback(best):
        refinement.finish()
    if tol is None and obstacle is Obstacle.WORK and (best is None or best.estimate.max() > fallback(best)):
        refinement.wanted = fallback
        obstacle = refinement.settle(WORK_LIMIT, WORK_LIMIT) or obstacle
    refinement.finish()
    found, costs = refinement.best, (refinement.trials.evaluations, refinement.trials.work)
    if found is None:
        status = "inaccurate" if refinement.failure is None else "diverged"
        cause = f"{refinement.failure}; the solution may blow up there" if refinement.failure else obstacle
        detail = f"no run reached t = 0, on up to {refinement.resolution}: {cause}. Try a shorter T"
        return Answer(None, first, tol or math.nan, tol or math.nan, status, detail, *costs)
    (in_y, in_z), aim = found.estimate.max(axis=1).tolist(), sought(found)
    if max(in_y, in_z) <= aim:
        return Answer(found, found.resolution, aim, aim, "ok", "", *costs)
    if max(in_y, in_z) <= fallback(found):
        detail = f"it meets {fallback(found):g}; the default of {aim:g} is out of reach because of {obstacle}"
        return Answer(found, found.resolution, fallback(found), aim, "ok", detail, *costs)
    detail = (
        f"tol = {fallback(found):g} is out of reach because of {obstacle}; Y0 is good to about {in_y:.1e} "
        f"and Z0 to about {in_z:.1e}. {_advice(found, obstacle)}"
    )
    return Answer(found, found.resolution, fallback(found), aim, "inaccurate", detail, *costs)


def _advice(found: Comparison, obstacle: Obstacle | None) -> str:
    if obstacle is Obstacle.ROUND_OFF:
        return "Ask for a larger tol"
    more = "Raise max_memory, or ask" if obstacle is Obstacle.MEMORY else "Ask"
    cause = found.unsettled
    return f"What did not settle is {cause.name}. {more} for a larger tol. It may be that {cause.advice}"


def _table(method: Method) -> float:
    by_dimension = _DEFAULT_TOL[method.is_rough]
    return by_dimension[min(method.equation.d, len(by_dimension)) - 1]


def _scale(size: float) -> float:
    """1 for a size from 0.1 to 100, and beyond those the nearest power of ten of the excess."""
    digits = math.log10(size) if 1e-290 < size < math.inf else 0
    return float(10.0 ** round(digits - min(max(digits, -1), 2)))
