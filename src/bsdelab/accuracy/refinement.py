"""Refinement: compare runs, move along the directions in which they disagree, and know when to stop."""

import math
from collections.abc import Callable
from enum import StrEnum

import numpy as np

from bsdelab.accuracy.comparison import UNRESOLVED, Comparison, compare, halve
from bsdelab.accuracy.trial import Control, Trials
from bsdelab.expectations.interface import OutOfWork
from bsdelab.expectations.method import Load, Method, Resolution
from bsdelab.stepping.driver import Diverged

# Steps are never so long that their order means nothing, nor so short that round-off decides them.
_LOOSEST, _TIGHTEST = 1e-4, 1e-13
# Until Y0 is known, the steps take it to be no less than this share of the data's size.
_LEAST_SIZE = 1 / 30
# Space may take this share of the tolerance before the steps have been looked at.
_SPACE_SHARE = 0.7
# A miss is narrow if halving the largest error alone would leave this share of the tolerance, or less.
_NARROW_MISS = 0.7
# What the next round is taken to cost, in units of the last; and halving twice, in units of the base.
_GROWTH, _HALVING = 2.5, 5.0
# A run that breaks down on so many ever finer resolutions in a row has no solution to find. Nor has one that
# does so three times at the same t, to this share of the way there.
_FAILURES, _SAME_TIME = 9, 1e-3
# Within this many times the round-off, or this share of y, two rounds without progress end the search.
_NEAR_FLOOR, _NOISE = 100, 1e-12
# An error that is this many times less than the largest may be no more than the noise which that makes.
_MINOR = 8
# Levels at once, where their gain is known and where it has only been seen, which may not last.
_MOST_LEVELS, _MOST_LEVELS_IF_SEEN = 6, 2
# A jump of several levels may cost this share of the budget; after the second, one that cannot win ends.
_JUMP_SHARE, _FAIR_TRY = 1 / 8, 1 / 5
# Tightening the steps: less might leave them as they are, and more rests on a guess at their order.
_LEAST_TIGHTENING, _MOST_TIGHTENING = 8, 1000
# Near a stability limit, gaps hold noise of about rtol. So it is kept this many times below them, by
# steps of up to the second, and down to the third's share of the tolerance.
_BELOW_GAPS, _NOISE_TIGHTENING, _NOISE_SHARE = 10, 30, 1 / 3


class Obstacle(StrEnum):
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
    ) -> None:
        self.resolution, self.wanted, self.load, self.memory = first, wanted, load, memory
        self.trials = Trials(method, is_stored=load.kept > 0)
        self.control = Control(_clipped(rtol), method.scale * _LEAST_SIZE)
        self.best: Comparison | None = None
        self.failure: Diverged | None = None
        self._last: Comparison | None = None
        self._moved = [0] * len(first.directions)

    def settle(self, budget: float, limit: float, in_time: bool = True) -> Obstacle | None:
        """Refine until the tolerance is met. Returns what stopped it short, if anything did.

        It begins no round that would pass the `budget` of work; until it has an answer, the `limit`.
        """
        failures, stalled = list[float](), 0
        while self.resolution.memory(self.load) <= self.memory:
            self.trials.limit = limit if self.best is None else budget
            try:
                found = self._round(in_time)
            except OutOfWork:
                return Obstacle.WORK
            except Diverged as failure:
                failures.append(failure.t)
                if not self._recovers(failure, failures):
                    return Obstacle.BREAKDOWN
                continue
            tol, error, best, failures = self.wanted(found), found.estimate.max(), self.best, []
            if error <= tol and (found.in_time is not None or not in_time):
                self.best = found
                return None
            is_near_floor = error <= _NEAR_FLOOR * found.floor.max() + _NOISE * found.base.size
            stalled += is_near_floor and best is not None and error > best.estimate.max() / 2
            if best is None or error <= best.estimate.max() or best.is_contradicted_by(found):
                self.best = found
            if stalled == 2:
                return Obstacle.ROUND_OFF
            if not self._move(found, tol, budget):
                return Obstacle.SIZE
            if self._is_beyond(found, tol, budget):
                return Obstacle.WORK
        return Obstacle.MEMORY

    def finish(self) -> None:
        """Give the best comparison its error in time, whatever that costs."""
        if (best := self.best) is not None and best.in_time is None:
            self.trials.limit = math.inf
            halve(self.trials, best, self.wanted(best), self.load.kept > 0, is_last=True)

    def _round(self, in_time: bool) -> Comparison:
        found = compare(self.trials, self.resolution, self.control, self._last, self._moved)
        found.tol = tol = self.wanted(found)
        if in_time and found.estimate.max() <= max(_SPACE_SHARE * tol, 4 * found.floor.max()):
            halve(self.trials, found, tol, self.load.kept > 0)
        return found

    def _recovers(self, failure: Diverged, times: list[float]) -> bool:
        self.failure, self._last, T = failure, None, self.trials.equation.T
        is_blow_up = len(times) > 2 and np.ptp(times[-3:]) < _SAME_TIME * (T - failure.t)
        following = self.resolution.after_failure(failure.depth)
        if following is None or is_blow_up or len(times) == _FAILURES:
            return False
        self.resolution = following
        return True

    def _is_beyond(self, found: Comparison, tol: float, budget: float) -> bool:
        """Whether the next round would pass the budget, or an error that falls slowly is sure to."""
        work, errors = self.trials.work, found.errors.max(axis=(1, 2))
        gains = zip(errors / tol, (each.best_gain for each in found.resolution.directions), strict=False)
        levels = max((math.log(max(excess, 1), gain**2) for excess, gain in gains if gain), default=0)
        is_hopeless = work > _FAIR_TRY * budget and found.work * _GROWTH ** min(levels, 50) > 2 * budget
        return is_hopeless or work + _GROWTH * found.work + _HALVING * found.base.work > budget

    def _move(self, found: Comparison, tol: float, budget: float) -> bool:
        errors, size = found.errors.max(axis=(1, 2)), max(float(np.abs(found.values[0]).max()), tol)
        is_large = errors >= max(min(tol / len(errors), errors.max()), errors.max() / _MINOR)
        if found.in_time is not None and found.estimate.max() - errors.max() / 2 <= _NARROW_MISS * tol:
            is_large = errors == errors.max()
        # A space that does not resolve the solution can make any other probe differ.
        is_large[0] |= found.probes[0].gap[0].max() > max(tol, UNRESOLVED * size)
        levels = self._levels(found, is_large[:-1].astype(int).tolist(), tol, budget)
        rtol, least = self.control.rtol, _NOISE_SHARE * tol / size
        if is_large[-1]:
            excess = errors[-1] / tol if errors[-1] < size else 0
            rtol /= min(max(excess, _LEAST_TIGHTENING), _MOST_TIGHTENING)
        elif any(each.best_gain for each in found.resolution.directions) and errors.max() < size * UNRESOLVED:
            # Kinks make the order in time low too, so halving will gain little.
            rtol = min(rtol, max(rtol / _NOISE_TIGHTENING, tol / size))
        elif found.is_unsteady or self._last is not None:
            wanted = max(errors.max() / size / _BELOW_GAPS, rtol / _NOISE_TIGHTENING, least)
            rtol = wanted if wanted < rtol / 2 else rtol
        is_known = found.estimate[0].max() < size / 2
        self.control = Control(_clipped(rtol), size if is_known else self.control.least_size)
        sharpening = min(tol / (_NEAR_FLOOR * found.floor.max() + 1e-300), 1)
        accuracy = max(self.resolution.accuracy * sharpening, 1e-15) if sharpening < 1 / 4 else None
        following = self.resolution.moved(levels, accuracy)
        self.resolution, self._last, self._moved = following or self.resolution, found, levels
        return following is not None

    def _levels(self, found: Comparison, levels: list[int], tol: float, budget: float) -> list[int]:
        """From one in each direction whose error is large, to as many as its gain asks for."""
        errors, gaps = found.errors.max(axis=(1, 2)), [probe.gap.max() for probe in found.probes]
        before = [probe.gap.max() for probe in self._last.probes] if self._last else []
        affordable = int(math.log(_JUMP_SHARE * budget / (found.work + 1e-9)) / math.log(_GROWTH))
        for k in np.flatnonzero(levels).tolist():
            gain, most = found.resolution.directions[k].best_gain, _MOST_LEVELS
            if before and self._moved[k]:
                if k and gaps[k] > before[k] > tol:
                    # Going that way has made it worse: it has met something that the first does not resolve.
                    levels[0], levels[k] = max(levels[0], 1), 0
                    continue
                if gain is None:
                    gain, most = (before[k] / gaps[k]) ** (1 / self._moved[k]), _MOST_LEVELS_IF_SEEN
            if gain is not None and errors[k] < np.abs(found.values).max():
                needed = math.log(3 * errors[k] / tol) / math.log(max(2, gain))
                levels[k] = max(min(round(needed), affordable, most), 1)
        return levels


def _clipped(rtol: float) -> float:
    return min(max(rtol, _TIGHTEST), _LOOSEST)
