"""One method's search for an answer within a tolerance: the user's, or one that is scaled by the answer."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from bsdelab.accuracy.comparison import Comparison
from bsdelab.accuracy.refinement import Limit, Refinement
from bsdelab.accuracy.trial import Trial
from bsdelab.arrays import Array
from bsdelab.expectations.method import Goal, Load, Method, Resolution, by_dimension
from bsdelab.expectations.sampling import Estimate, Sampled, Sampler

# With no `tol`, that for smooth data in d = 1, 2, 3 and above: what takes about a second.
_DEFAULT_TOL = (1e-8, 1e-6, 1e-6, 1e-3)
# The same for data with kinks or jumps.
_DEFAULT_TOL_IF_ROUGH = (1e-5, 1e-3, 1e-2)
# Where the default is too dear, this is still `ok`.
_FALLBACK_TOL = 1e-4
# The work that is spent on the default tolerance before the fallback will do.
_DEFAULT_WORK = 10.0
# A later method is dropped if it differs from the first by so many times their estimates.
_CONTRADICTION = 4.0
# Until its steps have been halved, a trial may be off by this share of y besides.
_STEPS_ERROR = 3e-3
# An error of so many times the tolerance is near: one more round may meet it.
_NEAR = 10.0
# Each direction costs a round about this many times its base trial, and so do the steps.
_COST_OF_A_DIRECTION = 2.0
# This much is spent even past the limit: on a coarse start, if there is no answer, or on its error in time.
_FINISHING_WORK = 15.0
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


class Found(NamedTuple):
    """(Y, Z) shaped (1 + d, points), and their errors shaped (2, points).

    Each unknown's points come in turn.
    """

    values: Array
    errors: Array
    # With that of Z weighted to compare with the tolerance of Y.
    weighted_errors: Array
    # About that of y.
    size: float


class Answer(NamedTuple):
    method: Method
    resolution: Resolution
    # None if no round of trials got through.
    found: Found | None
    # The one that the answer comes from, if any reached t = 0.
    trial: Trial | None
    # What the answer is held to, and what was aimed at first.
    tolerance: float
    sought: float
    status: str
    detail: str
    evaluations: int = 0
    work: float = 0.0
    # In place of the trial, from a method that samples.
    sample: Sampled | None = None
    # What the estimate rests on, for a sensitivity to repeat: the last comparison, or the paths.
    comparison: Comparison | None = None
    sampling: tuple[Sampler, Estimate] | None = None


def first_resolution(method: Method, goal: Goal, tol: float | None) -> tuple[Resolution, Load]:
    relative = (tol or _default_tol(method) * _decades(method.scale)) / method.scale
    # Z is about Y over √T.
    relative *= min(math.sqrt(method.equation.T), 1)
    # It is the estimate that must meet the tolerance, and that is several times the error.
    accuracy = min(max(relative / 10, _FINEST), _COARSEST)
    load = Load(_LAGS, kept=_STORED_LEVELS if goal.cover else 0)
    return method.first(goal._replace(accuracy=accuracy)), load


class Searcher(ABC):
    """What the sharing of work asks of each method's search."""

    # Whether it draws paths, which have a limit on work of their own.
    draws_paths = False

    @property
    @abstractmethod
    def found(self) -> Found | None:
        """The best so far."""

    @property
    @abstractmethod
    def is_met(self) -> bool: ...

    @property
    @abstractmethod
    def is_near(self) -> bool: ...

    @property
    @abstractmethod
    def work(self) -> float: ...

    @property
    @abstractmethod
    def evaluations(self) -> int: ...

    @abstractmethod
    def settle(self, budget: float, limit: float) -> None: ...

    @abstractmethod
    def answer(self, work: float) -> Answer: ...

    @property
    def has_used_the_work(self) -> bool:
        return False

    @property
    def seconds(self) -> float:
        """Its work in about seconds. `work` has the unit of the limits."""
        return self.work

    @property
    def error(self) -> float:
        return math.inf if (found := self.found) is None else float(found.weighted_errors.max())

    def contradicts(self, other: "Searcher") -> bool:
        """Whether their Y0 differ by far more than both estimates, and than any error of this one's steps."""
        if (ours := self.found) is None or (theirs := other.found) is None:
            return False
        room = _CONTRADICTION * (ours.errors + theirs.errors)[0] + _STEPS_ERROR * ours.size
        return bool((np.abs(ours.values[0] - theirs.values[0]) > room).any())


def _found(comparison: Comparison) -> Found:
    errors = comparison.estimate / [[1], [comparison.z_weight]]
    return Found(comparison.values, errors, comparison.estimate, comparison.base.size)


class Search(Searcher):
    """One method's refinement, towards the user's `tol` or else the `default`."""

    def __init__(
        self,
        method: Method,
        goal: Goal,
        tol: float | None,
        z_tol: float | None,
        memory: int,
        default: float | None = None,
    ) -> None:
        self.goal = goal = goal._replace(at=tuple(map(method.equation.own_x, goal.at)))
        self.method, self.tol, self.default = method, tol, default or _default_tol(method)
        first, load = first_resolution(method, goal, tol)
        # Better a coarse answer that says so than none, where memory or work rules the tolerance out at once.
        while first.accuracy < _COARSEST and (
            first.memory(load) > memory / _ROOM or first.size > _MOST_NODES
        ):
            first = method.first(goal._replace(accuracy=min(10 * first.accuracy, _COARSEST)))
        rtol = max(_LOOSENESS * first.accuracy, _TIGHTEST_START)
        self.refinement = Refinement(method, first, self.sought, load, memory, rtol, z_tol)
        # What has stopped it; None once it has met what it wanted.
        self.limit: Limit | None = Limit.WORK

    def sought(self, found: Comparison) -> float:
        return self.tol or _scaled(self.default, found)

    def fallback(self, found: Comparison) -> float:
        return self.tol or _scaled(max(self.default, _FALLBACK_TOL), found)

    @property
    def is_met(self) -> bool:
        return self.limit is None

    @property
    def is_near(self) -> bool:
        return self.refinement.best is not None and self.error <= _NEAR * self.refinement.best.tol

    @property
    def work(self) -> float:
        return self.refinement.trials.work

    @property
    def seconds(self) -> float:
        return self.work * self.refinement.trials.unit

    @property
    def evaluations(self) -> int:
        return self.refinement.trials.evaluations

    @property
    def found(self) -> Found | None:
        return None if self.refinement.best is None else _found(self.refinement.best)

    @property
    def has_used_the_work(self) -> bool:
        return self.limit is Limit.WORK

    def settle(self, budget: float, limit: float, may_give_up: bool = True) -> None:
        """Only what the limit on work has stopped can go on."""
        refinement = self.refinement
        if refinement.best is None:
            # A first round that would pass the limit is given up early.
            of_a_round = _COST_OF_A_DIRECTION * (1 + len(refinement.resolution.directions))
            refinement.trials.most_for_a_base = limit / of_a_round if may_give_up else math.inf
        if self.limit is Limit.WORK and self.work < limit:
            self.limit = self.refinement.settle(budget, limit)

    def answer(self, work: float) -> Answer:
        refinement = self.refinement
        self.settle(work if self.tol else min(_DEFAULT_WORK, work), work)
        if refinement.best is None and self.limit is Limit.WORK:
            refinement.start_from(self._coarse_start())
            work = max(work, self.work + _FINISHING_WORK)
            self.settle(work, work, may_give_up=False)
        if self.tol is None and self.limit is Limit.WORK:
            # The default was too dear. The fallback is met only if it holds the error in time too.
            if refinement.best is not None and self.error <= self.fallback(refinement.best):
                refinement.finish(_FINISHING_WORK)
            if refinement.best is None or self.error > self.fallback(refinement.best):
                refinement.wanted = self.fallback
                self.settle(work, work)
                self.limit = self.limit or Limit.WORK
        refinement.finish(_FINISHING_WORK)
        return self._unchecked() if refinement.best is None else self._judged(refinement.best)

    def _coarse_start(self) -> Resolution:
        """Where the loosest tolerance starts; or, if the search has been there, a level below it."""
        first = self.method.first(self.goal._replace(accuracy=_COARSEST))
        if first.size < self.refinement.resolution.size:
            return first
        levels = [-1 if k == 0 or each.only_sharpens else 0 for k, each in enumerate(first.directions)]
        return first.moved(levels) or first

    def _unchecked(self) -> Answer:
        refinement, tol, trial = self.refinement, self.tol or math.nan, self.refinement.trials.last_base
        status, cause = "inaccurate", f"because of {self.limit}"
        if refinement.failure is not None:
            cause = f"since {refinement.failure}"
        if refinement.has_blown_up:
            status, trial = "diverged", None
            cause += "; the solution may blow up there. Try a shorter T"
        what = "no run reached t = 0" if trial is None else "no run could be checked against another"
        detail = f"{what}, on up to {refinement.resolution}, {cause}"
        return Answer(self.method, refinement.resolution, None, trial, tol, tol, status, detail)

    def _judged(self, found: Comparison) -> Answer:
        in_y, in_z = found.estimate.max(axis=1).tolist()
        aim, fallback = self.sought(found), self.fallback(found)
        # The estimate of Z has been weighted to compare with the tolerance that the search last aimed at.
        own_z = in_z / found.z_weight
        if (z_tol := self.refinement.z_tol) is not None:
            in_z = 0.0 if own_z <= z_tol else math.inf
        met = Answer(self.method, found.resolution, _found(found), found.finest, aim, aim, "ok", "")
        met = met._replace(comparison=found)
        if max(in_y, in_z) <= aim:
            return met
        if max(in_y, in_z) <= fallback:
            detail = f"it meets {fallback:g}; the default of {aim:g} is out of reach because of {self.limit}"
            return met._replace(tolerance=fallback, detail=detail)
        detail = (
            f"tol = {fallback:g} is out of reach because of {self.limit}; Y0 is good to about {in_y:.1e} "
            f"and Z0 to about {own_z:.1e}. {_advice(found, self.limit)}"
        )
        return met._replace(tolerance=fallback, status="inaccurate", detail=detail)


def _scaled(relative: float, found: Comparison) -> float:
    """That of a system is scaled by its largest unknown."""
    largest = int(np.abs(found.Y0).argmax())
    Y0, error = abs(float(found.Y0[largest])), found.estimate[0].reshape(len(found.Y0), -1)[largest, 0]
    # What cannot be told from 0 gives no scale; the solution around it does.
    is_zero = Y0 <= error <= _FALLBACK_TOL * found.base.size
    return float(f"{relative * _decades(found.base.size if is_zero else Y0):.0e}")


def _advice(found: Comparison, limit: Limit | None) -> str:
    if limit is Limit.ROUND_OFF:
        return "Ask for a larger tol"
    more = "Raise max_memory, or ask" if limit is Limit.MEMORY else "Ask"
    cause = found.unsettled
    return f"What did not settle is {cause.name}. {more} for a larger tol. It may be that {cause.advice}"


def _default_tol(method: Method) -> float:
    return by_dimension(_DEFAULT_TOL_IF_ROUGH if method.is_rough else _DEFAULT_TOL, method.equation.stated.d)


def _decades(size: float) -> float:
    """1 for a size from 0.1 to 100, and beyond those the nearest power of ten of the excess."""
    digits = math.log10(size) if 1e-290 < size < math.inf else 0
    return float(10.0 ** round(digits - min(max(digits, -1), 2)))
