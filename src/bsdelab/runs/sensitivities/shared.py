"""A sensitivity from the spaces and the steps of a solve to a tolerance.

The base trial of its last comparison is repeated with the number moved to either side, which gives a slope.
Its other trials are repeated with the number moved one way, which shows what each refinement does to that
slope. So the estimate rests on gaps between slopes, and holds whether or not the errors of Y0 cancel.
"""

from collections.abc import Callable, Iterator
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from bsdelab.accuracy.comparison import Comparison, unseen_by
from bsdelab.accuracy.gaps import (
    MARGIN_ON_ONE_GAP,
    MARGIN_ON_ONE_GAP_IN_TIME,
    MARGIN_ON_TWO_GAPS,
    REGULAR,
    with_neighbours,
)
from bsdelab.accuracy.trial import Schedule, Trial, Trials, halved
from bsdelab.arrays import Array
from bsdelab.expectations.method import Method, Resolution
from bsdelab.expectations.unseen.outside import WIDTH
from bsdelab.runs.sensitivities.quotients import Slope, around
from bsdelab.runs.sensitivities.variations import Variation
from bsdelab.stepping.periods import periods_of

# The step is this share of the number's scale, times the cube root of the relative error of Y0. The
# stencil's own error is then about as large, also for a strike, which acts over a fifth of its size.
_STEP = 0.2
# A relative error counts as at least this, so that the step stays clear of round-off.
_LEAST_ERROR = 1e-11
# It counts as at most this, so that the step stays short.
_MOST_ERROR = 1e-4
# The base trial is repeated at so many further values of the number.
_POINTS = 3
# An error of Y0 is taken to vary as no higher a power of the number than this.
_POWER_OF_ERROR = 4.0
# A kink that moves with the number costs the slope an order, so a level may only halve its error.
_GAIN_AT_KINKS = 2.0
# Elsewhere a level is trusted to divide the error by this.
_GAIN = 4.0
# The steps are halved again if one halving leaves an error of more than so many times the rest.
_WORTH_A_HALVING = 1.0
# The width is not tried if it has made less than this share of the error of Y0.
_NEGLIGIBLE = 0.1


class NotShared(Exception):
    """The moved equation needs other spaces or other periods."""


class _Rung(NamedTuple):
    """A trial that differs from the base in one way."""

    # In each direction of the resolution.
    levels: tuple[int, ...]
    halvings: int = 0


class SharedTrials:
    """`error` is the estimate of Y0, for each unknown."""

    def __init__(self, method: Method, found: Comparison, error: Array) -> None:
        self.method, self.found, self.error = method, found, error
        self.work, self.evaluations = 0.0, 0
        self._size = max(float(np.abs(found.Y0).max()), found.base.size, 1e-300)
        self._base = _Rung((0,) * len(found.resolution.directions))
        self._own = {self._base: self._Y0(found.base.values)}
        if found.halved_values is not None:
            self._own[self._base._replace(halvings=1)] = self._Y0(found.halved_values)

    def step_for(self, variation: Variation) -> float:
        relative = min(max(float(self.error.max()) / self._size, _LEAST_ERROR), _MOST_ERROR)
        return float(min(_STEP * variation.scale * relative ** (1 / 3), variation.furthest / _POINTS))

    def slope(self, variation: Variation, moved: Callable[[float], Method]) -> Slope:
        """`moved` gives the method with the number changed by so much."""
        size, (stencil, methods) = self._size, around(moved, self.step_for(variation), _POINTS)
        bases = {k: self._trial(method, self._base) for k, method in methods.items()}
        values = {0: self._own[self._base]} | {k: self._Y0(trial.values) for k, trial in bases.items()}
        # Each step may add an ulp. Any larger noise shows in the gaps, of which each has its own.
        noise = np.full(self.error.shape, np.finfo(float).eps * len(self.found.finest.times) * size)
        value, error = stencil.slope(
            {k: each[:, 0] for k, each in values.items()}, dict.fromkeys(values, noise)
        )
        first = stencil.offsets[1]
        step, near, base = first * stencil.h, methods[first], bases[first]
        error = error + self._newly_unseen(near, base, size) / abs(step)
        error = error + self.error * (_POWER_OF_ERROR / variation.scale + np.abs(value).max() / size)

        @cache
        def slope_on(rung: _Rung) -> Array:
            if rung not in self._own:
                self._own[rung] = self._Y0(self._trial(self.method, rung, self.found.base).values)
            trial = base if rung == self._base else self._trial(near, rung, base)
            return np.asarray((self._Y0(trial.values) - self._own[rung]) / step)

        def along(ladder: list[_Rung]) -> Slope:
            """What its finest rung, and any beyond, add to the slope; and the error of that."""
            slopes = np.array(list(map(slope_on, ladder)))
            term, doubt = self._remainder(np.diff(slopes, axis=0), is_in_time=ladder[-1].halvings > 0)
            return Slope((slopes[-1] - slope_on(self._base))[:, 0] + term, doubt)

        for change, doubt in map(along, self._ladders_in_space()):
            value, error = value + change, error + doubt
        in_time = [self._base._replace(halvings=k) for k in range(3)]
        change, doubt = along(in_time[:2])
        # A second halving sharpens the estimate, at twice the cost of the first. Y0 may have done without.
        is_halved_twice = len(self.found.finest.times) > 3 * (len(self.found.base.times) - 1)
        if is_halved_twice and (doubt > _WORTH_A_HALVING * error).any():
            change, doubt = along(in_time)
        return Slope(value + change, error + doubt)

    def _ladders_in_space(self) -> Iterator[list[_Rung]]:
        """For each direction, from coarse to fine. Each holds the base."""
        flat = self._base.levels
        for k, direction in enumerate(self.found.resolution.directions):
            # What lies beyond the edges is bounded among what is unseen, so only their own effect is left.
            if direction is WIDTH and self.found.probes[k].error[0].max() < _NEGLIGIBLE * self.error.max():
                continue
            levels = (-1, 0, 1) if direction.best_gain else (0, 1)
            yield [_Rung((*flat[:k], each, *flat[k + 1 :])) for each in levels]

    def _resolution(self, method: Method, rung: _Rung) -> Resolution:
        own = self.found.resolution.moved(rung.levels) if any(rung.levels) else self.found.resolution
        found = own if own is None or method is self.method else own.on(method)
        if found is None:
            raise NotShared
        return found

    def _trial(self, method: Method, rung: _Rung, base: Trial | None = None) -> Trial:
        """The method's `base` lends its space, which keeps what it has worked out."""
        ours, theirs = (
            [period.ends_on_date for period in periods_of(each)] for each in (self.method, method)
        )
        if ours != theirs or method.kinks != self.method.kinks:
            raise NotShared
        schedule, trials = self.found.base.schedule, Trials(method)
        for _ in range(rung.halvings):
            schedule = halved(schedule)
        space = base.space if base and not any(rung.levels) else self._resolution(method, rung).space()
        try:
            return trials.run(space, None, schedule)
        finally:
            self.work, self.evaluations = self.work + trials.work, self.evaluations + trials.evaluations

    def _Y0(self, values: Array) -> Array:
        """From a trial's. For each unknown: at x0, and to either side of it."""
        return np.asarray(values[0].reshape(len(self.error), -1, values.shape[-1])[:, 0])

    def _remainder(self, changes: Array, is_in_time: bool) -> tuple[Array | float, Array]:
        """What further levels would add to the finest slope, where that is known, and the error of either."""
        gaps, resolution = with_neighbours(np.abs(changes)), self.found.resolution
        if len(gaps) == 1:
            return 0.0, (MARGIN_ON_ONE_GAP_IN_TIME if is_in_time else MARGIN_ON_ONE_GAP) * gaps[0]
        before, last = changes[..., 0]
        gain = _GAIN_AT_KINKS if resolution.is_slow else _GAIN
        error = MARGIN_ON_TWO_GAPS * np.maximum(gaps[1], gaps[0] / gain)
        if (rule := resolution.extrapolation) is None:
            return 0.0, error
        is_regular = np.abs(rule.gain * last - before) < REGULAR * np.abs(before)
        return np.where(is_regular, last / (rule.gain - 1), 0), error

    def _newly_unseen(self, moved: Method, base: Trial, size: float) -> Array:
        """What every trial could miss of the change itself.

        A number that is 0 or small may scale a narrow or a brief source, which Y0 had no need to resolve.
        """
        in_space = unseen_by(self._resolution(moved, self._base), base) - self._own_unseen
        in_time = _missed(moved, self.found.finest.schedule) - _missed(
            self.method, self.found.finest.schedule
        )
        return np.asarray(np.abs(in_space[:, 0]).sum(axis=0) + size * abs(in_time))

    @cached_property
    def _own_unseen(self) -> Array:
        return unseen_by(self.found.resolution, self.found.base)


def _missed(method: Method, schedule: Schedule) -> float:
    """The share of the data that these steps pass over, in the mean over time."""
    total = 0.0
    for period, strides in zip(periods_of(method), schedule, strict=True):
        done = 0.0
        for halvings in (stride.halvings for stride in strides):
            if halvings < len(period.missed):
                share = period.length / method.equation.T / 2**halvings
                total += share * period.missed[halvings].item(round(done * 2**halvings))
            done += 0.5**halvings
    return total
