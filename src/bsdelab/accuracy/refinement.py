"""Refinement: compare runs that differ in one way each, and move along those that disagree.

A base run chooses its steps. Probes repeat them one level further in each direction of the resolution, so
their gaps from it are free of the error in time, and the steps may be few. Once those gaps are small, the
base is repeated with every step halved, and halved again. The answer is that run with the probes' gaps added.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from bsdelab.accuracy.trial import Control, Trial, Trials, halved
from bsdelab.arrays import Array
from bsdelab.expectations.interface import MeasuredSpace, OutOfWork
from bsdelab.expectations.method import Direction, Load, Method, Resolution
from bsdelab.stepping.driver import Diverged

STEPS = Direction("the steps", "the solution changes abruptly in time; smooth the driver, or shorten T")
EPSILON = float(np.finfo(float).eps)
# An error is this many times the gap to the coarser run. That covers convergence of the first order and,
# but for one time in hundreds, a gap that is small by chance; a second gap lets the first count for less.
_ONE_GAP, _TWO_GAPS, _ONE_GAP_IN_TIME = 4.0, 2.0, 16.0
# The most that halving is trusted to gain. The steps that matter may be the first, whose order is low.
_GAIN_IN_TIME = 12.0
# Where gaps shrink by less than this, they are taken to: the sum of those still to come has no bound.
_LEAST_GAIN = 1.2
# The lesser gap to either side of a point counts for this share at the point, where it may vanish by chance.
_BESIDE = 0.5
# Steps are never so long that their order means nothing, nor so short that round-off decides them.
_LOOSEST, _TIGHTEST = 1e-4, 1e-13
# Space may take this share of the tolerance before the steps have been looked at.
_SPACE_SHARE = 0.7
# What the next round is taken to cost, in units of the last; and halving twice, in units of the base.
_GROWTH, _HALVING = 2.5, 5.0
# A run that breaks down on so many ever finer resolutions in a row has no solution to find. Nor has one that
# does so three times at the same t, to this share of the way there.
_FAILURES, _SAME_TIME = 9, 1e-3
# A probe that moves Y by this many times its size shows a breakdown, and no error that could be reduced.
_WILD = 3.0
# One that moves it by this share of its size shows that the solution is not resolved.
_UNRESOLVED = 1e-3
# At once. A gain that was seen on a coarse resolution may not last.
_MOST_LEVELS = 6


@dataclass
class Comparison:
    """A base run, and what its probes show."""

    resolution: Resolution
    base: Trial
    # The base, or the base with halved steps.
    finest: Trial
    # See MeasuredSpace.at_start: what the probes add to the finest run.
    correction: Array
    # Shaped (directions, 2, points): for each direction and last for the steps, the errors of Y and Z.
    errors: Array
    gaps: Array
    # The part of the errors of Y0 and Z0 that no probe showed.
    unseen: Array
    work: float
    has_time: bool = False
    floor: Array = field(default_factory=lambda: np.zeros((2, 1)))

    @property
    def values(self) -> Array:
        """(Y, Z), shaped (1 + d, points)."""
        return np.asarray((self.finest.values + self.correction)[..., 0])

    @property
    def estimate(self) -> Array:
        return np.asarray(self.errors.sum(axis=0) + self.floor)

    @property
    def unsettled(self) -> Direction:
        return [*self.resolution.directions, STEPS][int(self.errors.max(axis=(1, 2)).argmax())]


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
        self.method, self.resolution, self.wanted, self.load, self.memory = (
            method,
            first,
            wanted,
            load,
            memory,
        )
        self.trials = Trials(method, is_stored=load.kept > 0)
        self.control = Control(_clipped(rtol), method.scale / 30)
        self.best: Comparison | None = None
        self.failure: Diverged | None = None
        self._last: Comparison | None = None
        self._levels = np.zeros(len(first.directions), dtype=int)

    def settle(self, budget: float, limit: float, in_time: bool = True) -> str:
        """Refine until the tolerance is met. Returns what stopped it short, if anything did.

        It begins no round that would pass the `budget` of work; until it has an answer, the `limit`.
        """
        failures, stalled = list[float](), 0
        try:
            while True:
                self.trials.limit = limit if self.best is None else budget
                if self.resolution.memory(self.load) > self.memory:
                    return "max_memory"
                try:
                    found = self._compare()
                    if in_time and found.estimate.max() <= max(
                        _SPACE_SHARE * self.wanted(found), 4 * found.floor.max()
                    ):
                        self._halve(found)
                except Diverged as failure:
                    self.failure, self._last, T = failure, None, self.method.equation.T
                    failures.append(failure.t)
                    is_blow_up = len(failures) > 2 and np.ptp(failures[-3:]) < _SAME_TIME * (T - failure.t)
                    following = self.resolution.after_failure(failure.depth)
                    if following is None or is_blow_up or len(failures) == _FAILURES:
                        return "runs that break down"
                    self.resolution = following
                    continue
                tol, failures = self.wanted(found), []
                is_near_floor = found.estimate.max() <= 100 * found.floor.max() + 1e-12 * found.base.size
                stalled += (
                    is_near_floor and self.best is not None and self._rank(found) > self._rank(self.best) / 2
                )
                if (
                    self.best is None
                    or self._rank(found) <= self._rank(self.best)
                    or self._contradicts(found)
                ):
                    self.best = found
                if found.estimate.max() <= tol and (found.has_time or not in_time):
                    self.best = found
                    return ""
                if stalled == 2:
                    return "round-off"
                if not self._move(found, tol, budget):
                    return "the limits on the grid"
                if (
                    self.trials.work + _GROWTH * found.work + _HALVING * found.base.work > budget
                    or self._is_hopeless(found, tol, budget)
                ):
                    return "the limit on work"
        except OutOfWork:
            return "the limit on work"

    def finish(self) -> None:
        """Give the best comparison its error in time, whatever that costs."""
        if self.best is not None and not self.best.has_time:
            self.trials.limit = math.inf
            try:
                self._halve(self.best, is_last=True)
            except Diverged:
                self.best.errors[-1] = math.inf

    def _rank(self, found: Comparison) -> float:
        return float(found.estimate.max())

    def _contradicts(self, found: Comparison) -> bool:
        """A later answer outside an earlier one's estimate shows that estimate to be wrong."""
        assert self.best is not None
        return bool((_size(found.values - self.best.values) > self.best.estimate).any())

    def _is_hopeless(self, found: Comparison, tol: float, budget: float) -> bool:
        """Whether much of the budget is gone, and an error that falls slowly needs many times the rest."""
        directions, errors = found.resolution.directions, found.errors.max(axis=(1, 2))
        gains = ((error / tol, each.best_gain) for each, error in zip(directions, errors, strict=False))
        levels = max((math.log(max(excess, 1), gain**2) for excess, gain in gains if gain), default=0)
        return self.trials.work > budget / 5 and found.work * _GROWTH ** min(levels, 50) > 2 * budget

    def _compare(self) -> Comparison:
        resolution, started, count = self.resolution, self.trials.work, len(self.resolution.directions)
        base = self.trials.run(resolution.space(), self.control)
        if (
            self._last is not None
            and not self._levels.any()
            and self._last.errors[-1, 0].max() < _UNRESOLVED * base.size
        ):
            # Only the steps are new, and they move the solution too little to change what the probes found.
            errors = self._last.errors.copy()
            errors[-1], work = 0, self.trials.work - started
            return replace(self._last, base=base, finest=base, errors=errors, work=work, has_time=False)
        correction, errors = np.zeros_like(base.values), np.zeros((count + 1, 2, base.values.shape[1]))
        gaps, unseen = (
            np.zeros_like(errors),
            resolution.unseen(base.space, base.values[0, 0, 0], base.snapshots),
        )
        wild = _WILD * (base.size + unseen[:, 0].sum() + self.control.least_size)
        for k, (direction, unit) in enumerate(
            zip(resolution.directions, np.eye(count, dtype=int), strict=True)
        ):
            change = self._change(base, resolution.moved(unit.tolist()), wild)
            correction, gaps[k] = correction + np.nan_to_num(change, posinf=0), _gap(change)
            before = self._last.gaps[k] if self._last is not None and self._levels[k] == 1 else None
            if before is None and direction.best_gain:
                try:
                    before = _gap(self._change(base, resolution.moved((-unit).tolist()), wild))
                except Diverged:
                    before = direction.best_gain * _ONE_GAP * gaps[k]
            errors[k] = _ONE_GAP * gaps[k]
            if before is not None and direction.best_gain:
                errors[k] = _TWO_GAPS * _tail(gaps[k], before, direction.best_gain)
        errors[:-1] += unseen[..., None]
        # Ripples that take y out of the driver's domain come from a kink, or else from the steps.
        errors[0] += base.excursion * self.method.kinks.terminal
        found = Comparison(
            resolution, base, base, correction, errors, gaps, unseen.sum(axis=0), self.trials.work - started
        )
        found.floor = round_off(base.space, len(base.times), base.size, self.method.equation.T)[:, None]
        return found

    def _change(self, base: Trial, other: Resolution | None, wild: float) -> Array:
        """From the base's resolution to another, on the same steps."""
        if other is None:
            return base.values + math.inf
        probe = self.trials.run(other.space(), self.control, base.schedule)
        if probe.schedule != base.schedule:
            base = self.trials.run(base.space, None, probe.schedule)
        if not np.abs(probe.values - base.values)[0].max() <= wild:
            is_wider = probe.space.radius > base.space.radius
            raise Diverged("runs on two grids have nothing in common", probe.space.radius * is_wider)
        return np.asarray(probe.values - base.values)

    def _halve(self, found: Comparison, is_last: bool = False) -> None:
        base, keeps_all = found.base, self.load.kept > 0
        half = self.trials.run(base.space, None, halved(base.schedule), keeps_all)
        first = _gap(half.values - base.values)
        found.finest, found.errors[-1], found.has_time = half, _ONE_GAP_IN_TIME * first, True
        tol = self.wanted(found)
        if found.estimate.max() > tol and (is_last or first.max() < 4 * _GAIN_IN_TIME * tol):
            found.finest = self.trials.run(base.space, None, halved(half.schedule), keeps_all)
            found.errors[-1] = _tail(_gap(found.finest.values - half.values), first, _GAIN_IN_TIME)
        elif found.estimate.max() > tol:
            found.errors[-1] = _ONE_GAP * first
        found.errors[-1] += found.finest.excursion
        found.floor = round_off(base.space, len(found.finest.times), base.size, self.method.equation.T)[
            :, None
        ]

    def _move(self, found: Comparison, tol: float, budget: float) -> bool:
        errors, size = found.errors.max(axis=(1, 2)), max(float(np.abs(found.values[0]).max()), tol)
        # A small error may be no more than the noise that the largest makes.
        is_large = errors >= max(min(tol / len(errors), errors.max()), errors.max() / 8)
        # But a space that does not resolve the solution can make any other probe differ.
        is_large[0] |= found.gaps[0, 0].max() > max(tol, _UNRESOLVED * size)
        levels = is_large[:-1].astype(int)
        for k in (np.flatnonzero(levels[1:]) + 1).tolist():
            if (
                self._last is not None
                and self._levels[k]
                and found.gaps[k].max() > self._last.gaps[k].max() > tol
            ):
                # Going that way has made it worse: it has met something that the first does not resolve.
                levels[0], levels[k] = 1, 0
        for k in np.flatnonzero(levels).tolist():
            gain = found.resolution.directions[k].best_gain
            is_known_gain = gain is not None
            if gain is None and self._last is not None and self._levels[k]:
                gain = (self._last.gaps[k].max() / found.gaps[k].max()) ** (1 / self._levels[k])
            if gain is not None and errors[k] < np.abs(found.values).max():
                # As many levels as that gain asks for, while they are cheap.
                needed = math.log(2 * errors[k] / tol) / math.log(max(2, gain))
                affordable = math.log(budget / 8 / found.work) / math.log(_GROWTH)
                levels[k] = max(min(round(needed), int(affordable), _MOST_LEVELS if is_known_gain else 2), 1)
        rtol = self.control.rtol
        if is_large[-1]:
            rtol *= min(max(tol / errors[-1], 1e-3), 1 / 8)
        elif levels.any():
            # A stability limit keeps the steps' errors near what is allowed, and those differ between probes.
            rtol = min(rtol, max(errors.max() / size / 10, rtol / 30, tol / size / 3))
        is_known = found.estimate[0].max() < size / 2
        self.control = Control(_clipped(rtol), size if is_known else self.control.least_size)
        accuracy = max(self.resolution.accuracy * min(tol / (100 * found.floor.max() + 1e-300), 1), 1e-15)
        following = self.resolution.moved(levels.tolist(), accuracy)
        self.resolution, self._last, self._levels = following or self.resolution, found, levels
        return following is not None


def round_off(space: MeasuredSpace, steps: int, size: float, T: float) -> Array:
    """In Y and in Z. It gathers over the steps, and a derivative magnifies it."""
    in_y = EPSILON * (8 + steps / 4) + space.tolerance
    in_z = 4 * EPSILON * space.z_gain + (in_y + 3 * space.tolerance) / math.sqrt(T)
    return np.array([size * in_y, size * in_z])


def _clipped(rtol: float) -> float:
    return min(max(rtol, _TIGHTEST), _LOOSEST)


def _size(change: Array) -> Array:
    """Of a change in Y, and of one in Z."""
    return np.array([np.abs(change[0]), np.linalg.norm(change[1:], axis=0)])


def _gap(change: Array) -> Array:
    size = _size(change)
    return np.asarray(np.maximum(size[..., 0], _BESIDE * size[..., 1:].min(axis=2)))


def _tail(last: Array, before: Array, best_gain: float) -> Array:
    """The error of the finest of three runs, from the two gaps between them."""
    gain = np.maximum(before / (last + 1e-300), _LEAST_GAIN)
    return np.asarray(np.maximum(last, before / best_gain) * np.maximum(1, 1 / (gain - 1)))
