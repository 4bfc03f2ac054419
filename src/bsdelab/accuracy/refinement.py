"""Refinement: compare trials, move along the directions in which they disagree, and know when to stop.

A round is one comparison. Between rounds the resolution gains levels, and the steps' rtol may be tightened.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from enum import StrEnum

import numpy as np

from bsdelab.accuracy.comparison import Comparison, add_error_in_time, compare, foreseen_in_time
from bsdelab.accuracy.trial import Control, Trials
from bsdelab.arrays import Array, Mask
from bsdelab.expectations.interface import OutOfWork
from bsdelab.expectations.method import Load, Method, Resolution
from bsdelab.stepping.driver import Diverged

# With a looser rtol the steps are so long that their order means nothing.
_LOOSEST_RTOL = 1e-4
# With a tighter one, round-off decides them.
_TIGHTEST_RTOL = 1e-13
# An error in Z counts for this much where it is held to nothing, so that its estimate can still be read.
_LEAST_Z_WEIGHT = 1e-100
# Until Y0 is known, the steps take it to be no less than this share of the data's size.
_LEAST_SIZE = 1 / 30
# The steps are halved only once the errors in space are within this share of the tolerance, to leave room.
_SPACE_SHARE = 0.7
# The next round, or one more level, is taken to cost this many times the last.
_COST_OF_A_LEVEL = 2.5
# Halving the steps twice costs about this many times the base trial, which also had to choose them.
_COST_OF_HALVING = 5.0
# With its halvings, a planned round costs about this many times its base trial.
_COST_OF_A_PLANNED_ROUND = 8.0
# A round that was expected to keep to the budget may pass it by this factor, within the limit.
_OVERRUN = 2.0
# A run that breaks down on so many ever finer resolutions in a row has no solution to find.
_MOST_FAILURES = 9
# Nor has one that does so three times at the same t, to within this share of the way there from T.
_SAME_TIME = 1e-3
# An estimate within this many times the round-off may be round-off alone.
_NEAR_ROUND_OFF = 100
# So may one below this share of y. Two rounds without progress then end the search.
_NOISE = 1e-12
# An error that is this many times less than the largest may be no more than the noise which that makes.
_MINOR = 8
# A direction whose gain is known moves by up to so many levels at once.
_MOST_LEVELS = 6
# Where moves are planned, by no more than so many: a first gap says little, and a level too many is dear.
_MOST_PLANNED_LEVELS = 2
# Such a plan aims at this share of the tolerance.
_PLANNED_SHARE = 0.8
# Where the error is extrapolated, a level is expected to gain this many times more.
_GAIN_OF_EXTRAPOLATION = 2.0
# A move of several levels may cost this share of the budget, in case it was too far.
_JUMP_SHARE = 1 / 8
# Once this share of the budget is spent, a search that cannot reach the tolerance in the rest ends.
_FAIR_TRY = 1 / 5
# rtol is divided by at least this, since steps only halve, and less might leave them as they are.
_LEAST_TIGHTENING = 8
# For steps of second order, this is enough to halve them, and divides their error as much.
_HALVING_TIGHTENING = 4
# rtol is divided by at most this, since more would rest on a guess at the steps' order.
_MOST_TIGHTENING = 1000
# It is divided by at most this where the error will be extrapolated, which gains more than a gap suggests.
_MOST_TIGHTENING_IF_EXTRAPOLATED = 30
# A round has stalled if it leaves more than this share of the error.
_STALLED = 0.5
# The noise that the steps leave in a gap, above all in Z, is at most so many times their own error.
_MOST_NOISE = 30.0


class Limit(StrEnum):
    """What has stopped a refinement short."""

    MEMORY = "max_memory"
    WORK = "the limit on work"
    ROUND_OFF = "round-off"
    SIZE = "the limits on the grid"
    BREAKDOWN = "runs that break down"


class Refinement:
    """`wanted` gives the tolerance that a comparison is to meet. `best` is the nearest that any has come."""

    def __init__(
        self,
        method: Method,
        first: Resolution,
        wanted: Callable[[Comparison], float],
        load: Load,
        memory: int,
        rtol: float,
        z_tol: float | None = None,
    ) -> None:
        self.z_tol = z_tol
        self.resolution, self.wanted, self.load, self.memory = first, wanted, load, memory
        self.trials = Trials(method, is_stored=load.kept > 0)
        self.control = Control(_clipped(rtol), method.scale * _LEAST_SIZE)
        self.best: Comparison | None = None
        self.failure: Diverged | None = None
        # The last round, and by how many levels each direction has moved since.
        self._last: Comparison | None = None
        self._first: Comparison | None = None
        self._moved = [0] * len(first.directions)
        self.has_blown_up = False

    def settle(self, budget: float, limit: float, in_time: bool = True) -> Limit | None:
        """Refine until the tolerance is met. Returns what stopped it short, if anything did.

        Once it has an answer, it begins no round that would pass the `budget` of work. None passes the
        `limit`.
        """
        failure_times, stalled_rounds = list[float](), 0
        while self.resolution.memory(self.load) <= self.memory:
            self.trials.limit = limit if self.best is None else min(limit, _OVERRUN * budget)
            try:
                found = self._round(in_time)
            except OutOfWork:
                return Limit.WORK
            except Diverged as failure:
                failure_times.append(failure.t)
                if not self._recovers(failure, failure_times):
                    return Limit.BREAKDOWN
                continue
            error, best, failure_times = found.estimate.max(), self.best, []
            if error <= found.tol and (found.in_time is not None or not in_time):
                self.best = found
                return None
            is_near_round_off = error <= _NEAR_ROUND_OFF * found.round_off.max() + _NOISE * found.base.size
            if is_near_round_off and best is not None and error > best.estimate.max() / 2:
                stalled_rounds += 1
            self._first, self.trials.most_for_a_base = self._first or found, math.inf
            if best is None or error <= best.estimate.max() or best.is_contradicted_by(found):
                self.best = found
            if stalled_rounds == 2:
                return Limit.ROUND_OFF
            if not self._move(found, budget):
                return Limit.SIZE
            if self._is_out_of_reach(found, budget):
                return Limit.WORK
        return Limit.MEMORY

    def finish(self, work: float) -> None:
        """Give the best comparison its error in time. That is infinite if one halving takes more `work`.

        Where shorter steps show it to be unstable, the first and coarsest may turn out to be the better.
        """
        if (best := self.best) is None or best.in_time is not None or (first := self._first) is None:
            return
        self._add_error_in_time(best, work)
        if first.in_time is None and first.estimate.max() < best.estimate.max():
            self._add_error_in_time(first, work)
        if first.estimate.max() < best.estimate.max() and not first.is_contradicted_by(
            best, with_its_error=True
        ):
            self.best = first

    def _add_error_in_time(self, found: Comparison, work: float) -> None:
        self.trials.limit = self.trials.work + work
        self._aim(found)
        found.in_time = np.full(found.estimate.shape, math.inf)
        with suppress(OutOfWork):
            add_error_in_time(self.trials, found, is_last=True)

    def start_from(self, resolution: Resolution) -> None:
        """Again, with the longest steps. It is for a search that has no answer."""
        self.resolution, self.control = resolution, self.control._replace(rtol=_LOOSEST_RTOL)

    def _aim(self, found: Comparison) -> None:
        found.tol = self.wanted(found)
        found.z_weight = 1.0 if self.z_tol is None else max(found.tol / self.z_tol, _LEAST_Z_WEIGHT)

    def _round(self, in_time: bool) -> Comparison:
        found = compare(self.trials, self.resolution, self.control, self._last, self._moved)
        self._aim(found)
        if in_time and found.estimate.max() <= max(_SPACE_SHARE * found.tol, 4 * found.round_off.max()):
            add_error_in_time(self.trials, found)
            self._aim(found)
        return found

    def _recovers(self, failure: Diverged, times: list[float]) -> bool:
        """Whether there is a resolution to try after trials have broken down at these times."""
        self.failure, self._last, T = failure, None, self.trials.equation.T
        self.has_blown_up = len(times) > 2 and np.ptp(times[-3:]) < _SAME_TIME * (T - failure.t)
        following = self.resolution.after_failure(failure.depth)
        if following is None or self.has_blown_up or len(times) == _MOST_FAILURES:
            return False
        self.resolution = following
        return True

    def _is_out_of_reach(self, found: Comparison, budget: float) -> bool:
        """Whether the next round would pass the budget, or an error that falls slowly is sure to."""
        work, excesses = self.trials.work, np.maximum(found.errors.max(axis=(1, 2)) / found.tol, 1)
        gains = [each.best_gain for each in found.resolution.directions]
        # The levels that are still needed even if each gained as much as two are trusted to.
        levels = max(
            (math.log(excess, gain**2) for excess, gain in zip(excesses, gains, strict=False) if gain),
            default=0,
        )
        is_hopeless = (
            work > _FAIR_TRY * budget and found.work * _COST_OF_A_LEVEL ** min(levels, 50) > 2 * budget
        )
        cost = _COST_OF_A_LEVEL * found.work + _COST_OF_HALVING * found.base.work
        if self._is_planned(found):
            growth = (
                self.resolution.size
                / found.resolution.size
                * math.sqrt(found.control.rtol / self.control.rtol)
            )
            cost = _COST_OF_A_PLANNED_ROUND * growth * found.base.work
        return is_hopeless or work + cost > budget

    def _move(self, found: Comparison, budget: float) -> bool:
        """Set the next round's resolution and control. False if the method has no such resolution."""
        errors, tol = found.errors.max(axis=(1, 2)), found.tol
        size = max(float(np.abs(found.values[0]).max()), tol)
        # An error is worked on if it is above its share of the tolerance, and not minor beside the largest.
        is_large = errors >= max(min(tol / len(errors), errors.max()), errors.max() / _MINOR)
        least_tightening = _LEAST_TIGHTENING
        if self._is_planned(found):
            errors[-1] = foreseen_in_time(self.trials, found) if found.in_time is None else errors[-1]
            is_large, least_tightening = _fewest_to_refine(errors, tol), _HALVING_TIGHTENING
        levels = self._levels(found, is_large[:-1].astype(int).tolist(), budget)
        is_size_known = found.estimate[0].max() < size / 2
        rtol = self.control.rtol
        if is_large[-1]:
            # An error as large as the solution says nothing of how much is needed.
            excess = float(errors[-1]) / tol if errors[-1] < size else 0
            most = _MOST_TIGHTENING_IF_EXTRAPOLATED if found.resolution.extrapolation else _MOST_TIGHTENING
            rtol /= min(max(excess, least_tightening), most)
        elif self._last is not None and errors.max() > _STALLED * self._last.errors.max():
            # Near a stability limit the gaps in space hold noise from the steps, which no finer space
            # removes.
            rtol /= _LEAST_TIGHTENING if rtol * size > errors.max() / _MOST_NOISE else 1
        self.control = Control(_clipped(rtol), size if is_size_known else self.control.least_size)
        # The space's own integrals count as round-off, and are made sharper where that nears the tolerance.
        sharpening = tol / (_NEAR_ROUND_OFF * found.round_off.max() + 1e-300)
        accuracy = max(self.resolution.accuracy * sharpening, 1e-15) if sharpening < 1 / 4 else None
        following = self.resolution.moved(levels, accuracy)
        self.resolution, self._last, self._moved = following or self.resolution, found, levels
        return following is not None

    def _is_planned(self, found: Comparison) -> bool:
        """Whether the gain of each move is known, and a needless one is dear, as each doubles the work."""
        return found.resolution.extrapolation is not None and self.trials.equation.d > 1

    def _levels(self, found: Comparison, levels: list[int], budget: float) -> list[int]:
        """From one in each direction whose error is large, to as many as its gain asks for."""
        errors = found.errors.max(axis=(1, 2))
        affordable = int(math.log(_JUMP_SHARE * budget / (found.work + 1e-9), _COST_OF_A_LEVEL))
        most = _MOST_PLANNED_LEVELS if self._is_planned(found) else _MOST_LEVELS
        for k in np.flatnonzero(levels).tolist():
            if (gain := found.resolution.directions[k].best_gain) and errors[k] < np.abs(found.values).max():
                # Enough to leave a third of the tolerance.
                gain *= _GAIN_OF_EXTRAPOLATION if found.resolution.extrapolation else 1
                needed = math.log(max(3 * errors[k] / found.tol, 1), max(2, gain))
                levels[k] = max(min(round(needed), affordable, most), 1)
        return levels


def _fewest_to_refine(errors: Array, tol: float) -> Mask:
    """The largest errors, until a level less of each would leave the sum well within the tolerance."""
    order = np.argsort(-errors)
    left = errors.sum() - np.cumsum(errors[order]) * (1 - 1 / _HALVING_TIGHTENING)
    # The largest may move by several levels, so a small one is left alone even if the sum stays too large.
    is_needed = (np.append(math.inf, left[:-1]) > _PLANNED_SHARE * tol) & (errors[order] > tol / len(errors))
    is_needed[0] = True
    return np.asarray(is_needed[np.argsort(order)])


def _clipped(rtol: float) -> float:
    return min(max(rtol, _TIGHTEST_RTOL), _LOOSEST_RTOL)
