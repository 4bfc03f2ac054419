"""Trials that differ in one way each, and the errors that their gaps show.

A base trial chooses its steps. Probes repeat them one level further in each direction of the resolution, so
their gaps from it are free of the error in time, and the steps may be few. Then the base is repeated with
every step halved, and halved again. The answer is that trial with the probes' changes added:

    answer = finest + Σ (probe - base),      estimate = Σ errors of the probes + unseen + in time + round-off.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from bsdelab.accuracy.gaps import (
    MARGIN_ON_ONE_GAP,
    MARGIN_ON_ONE_GAP_IN_TIME,
    MARGIN_ON_TWO_GAPS,
    gap_of,
    magnitudes,
    remaining_error,
    richardson,
)
from bsdelab.accuracy.trial import Control, Trial, Trials, halved
from bsdelab.arrays import Array
from bsdelab.expectations.interface import OutOfWork, Space
from bsdelab.expectations.method import Direction, Resolution, smoothed_in_y_and_z
from bsdelab.expectations.unseen.fronts import grown_round_off
from bsdelab.problems.systems.influence import handed_on
from bsdelab.stepping.driver import Diverged

STEPS = Direction("the steps", "the solution changes abruptly in time; smooth the driver, or shorten T")
# A change of this share of the solution shows that it was not resolved.
_UNRESOLVED = 1e-3
# One gap in time may be small by chance, so it claims at least this share of the error allowed in a step.
_LEAST_CLAIM = 0.01
# The most that halving is trusted to divide the error by. The steps that matter may be the first, of low
# order.
_BEST_GAIN_IN_TIME = 12.0
# Kinks bring the order in time down to about 1, where the error is as large as the last gap; so it gets this.
_MARGIN_WITH_KINKS = 1.5
# For steps of about second order, the estimate from two gaps is about this share of the first.
_SECOND_GAP = 1 / 5
# A probe that moves Y by this many times its size shows a breakdown, and no error that could be reduced.
_BREAKDOWN = 3.0
# An error below this share of the tolerance is not probed again when the steps get shorter.
_NEGLIGIBLE = 0.01
# A trial of less counted work is halved twice in any case, since two gaps give a sharper estimate than one.
_CHEAP = 0.02


@dataclass
class Probe:
    """What one direction has shown. Its error is shaped (2, points), for Y and Z."""

    # See Space.at_start.
    change: Array
    error: Array
    # Until the refinement has moved on.
    trial: Trial | None
    # What further levels would add, where that is known.
    extrapolated: Array | float = 0.0


@dataclass
class Comparison:
    resolution: Resolution
    control: Control
    base: Trial
    probes: list[Probe]
    # Shaped (directions, 2, unknowns): the errors of Y0 and Z0 that no probe could show.
    unseen: Array
    work: float
    # The trial with the shortest steps, and its values with the probes' changes.
    finest: Trial = field(init=False)
    corrected: Array = field(init=False)
    # The values of the base with its steps halved, once they have been.
    halved_values: Array | None = None
    # The error from the steps, once they have been halved.
    in_time: Array | None = None
    # What it is to meet, which may depend on its values.
    tol: float = 0.0
    # How much an error in Z counts beside one in Y. `errors`, `round_off` and `estimate` are so weighted.
    z_weight: float = 1.0

    def __post_init__(self) -> None:
        self.finest = self.base
        self.corrected = self.base.values + sum(
            np.nan_to_num(each.change, posinf=0) + each.extrapolated for each in self.probes
        )

    @property
    def values(self) -> Array:
        """(Y, Z), shaped (1 + d, points)."""
        return self.corrected[..., 0]

    @property
    def Y0(self) -> Array:
        """Of each unknown."""
        return np.asarray(self.values[0].reshape(self.unseen.shape[2], -1)[:, 0])

    def weighted(self, errors: Array) -> Array:
        return np.asarray(errors * np.array([[1], [self.z_weight]]))

    @property
    def errors(self) -> Array:
        """Shaped (directions, 2, points): for each direction and last for the steps."""
        unseen = self.unseen.repeat(self.corrected.shape[1] // self.unseen.shape[2], axis=2)
        in_space = np.array([probe.error for probe in self.probes]) + unseen
        in_time = np.zeros(in_space.shape[1:]) if self.in_time is None else self.in_time
        return self.weighted(np.array([*in_space, in_time]))

    @property
    def round_off(self) -> Array:
        return self.weighted(round_off(self.base.space, len(self.finest.times), self.base.size)[:, None])

    @property
    def estimate(self) -> Array:
        return np.asarray(self.errors.sum(axis=0) + self.round_off)

    @property
    def unsettled(self) -> Direction:
        """That of the largest error."""
        return [*self.resolution.directions, STEPS][int(self.errors.max(axis=(1, 2)).argmax())]

    def is_contradicted_by(self, later: "Comparison", with_its_error: bool = False) -> bool:
        room = self.estimate + (later.estimate if with_its_error else 0)
        return bool((self.weighted(magnitudes(later.values - self.values)) > room).any())


def compare(
    trials: Trials, resolution: Resolution, control: Control, last: Comparison | None, moved: list[int]
) -> Comparison:
    """`resolution` is that of the `last` comparison, `moved` by so many levels in each direction."""
    started = trials.work
    base = _probe_as_base(last, resolution, control, moved) or trials.run(resolution.space(), control)
    unseen = unseen_by(resolution, base)
    if trials.method.kinks.terminal:
        # Ripples that take y out of the driver's domain then come from the kink, and not from the steps.
        unseen[0] += base.excursion
    breakdown = _BREAKDOWN * (
        base.size + np.abs(base.values[0]).max() + unseen[:, 0].sum(axis=0).max() + control.least_size
    )

    def change_along(k: int, levels: int) -> tuple[Array, Trial | None]:
        """On the same steps. It is infinite past the method's limits."""
        if (other := resolution.moved([levels if j == k else 0 for j in range(len(moved))])) is None:
            return base.values + math.inf, None
        trial = trials.run(other.space(), control, base.schedule)
        twin = base if trial.schedule == base.schedule else trials.run(base.space, None, trial.schedule)
        if not np.abs(trial.values - twin.values)[0].max() <= breakdown:
            depth = trial.space.radius if trial.space.radius > base.space.radius else 0
            raise Diverged("runs on two grids have nothing in common", depth)
        return trial.values - twin.values, trial

    probes = []
    for k, direction in enumerate(resolution.directions):
        if last is not None and _still_holds(last, k, base, control, moved):
            probes.append(last.probes[k])
            continue
        change, trial = change_along(k, 1)
        error, extrapolated = MARGIN_ON_ONE_GAP * gap_of(change), np.zeros(())
        # Where the error falls slowly, one gap says too little. The one from the level before shows the
        # trend.
        if direction.best_gain:
            try:
                before = last.probes[k].change if last and moved[k] == 1 else -change_along(k, -1)[0]
            except Diverged:
                before = direction.best_gain * MARGIN_ON_ONE_GAP * change
            error = MARGIN_ON_TWO_GAPS * remaining_error(change, before, direction.best_gain)
            extrapolated, error = richardson(change, before, error, resolution.extrapolation)
        probes.append(Probe(change, error, trial, extrapolated))
    return Comparison(resolution, control, base, probes, unseen, trials.work - started)


def unseen_by(resolution: Resolution, base: Trial) -> Array:
    starts = base.values[0, :, 0].reshape(len(base.space.parts), -1)[:, 0].tolist()
    own = np.stack(
        [resolution.unseen(base.space, k, Y0, base.snapshots) for k, Y0 in enumerate(starts)], axis=2
    )
    return handed_on(base.space.equation, own)


def _probe_as_base(
    last: Comparison | None, resolution: Resolution, control: Control, moved: list[int]
) -> Trial | None:
    """After a move of one level and nothing else, the last probe that way is the new base."""
    if last is None:
        return None
    is_same = control.rtol == last.control.rtol and resolution.accuracy == last.resolution.accuracy
    found = last.probes[moved.index(1)].trial if is_same and sum(moved) == 1 else None
    # The others would only hold memory.
    for probe in last.probes:
        probe.trial = None
    return found


def _still_holds(last: Comparison, k: int, base: Trial, control: Control, moved: list[int]) -> bool:
    """Whether direction k need not be probed again: the others have only sharpened what it has seen."""
    directions = last.resolution.directions
    if moved[k] or any(
        levels and not each.only_sharpens for each, levels in zip(directions, moved, strict=True)
    ):
        return False
    # Shorter steps can bring out an error from a kink or an edge, which longer ones smooth over.
    if directions[k].best_gain and base.schedule != last.base.schedule:
        return False
    if control.rtol != last.control.rtol and last.probes[k].error.max() > _NEGLIGIBLE * last.tol:
        return False
    return bool(np.abs(base.values - last.base.values)[0].max() < _UNRESOLVED * np.abs(base.values[0]).max())


def add_error_in_time(trials: Trials, found: Comparison, is_last: bool = False) -> None:
    """By halving the steps: once, and again unless that has settled it or could not."""
    base, tol = found.base, found.tol
    try:
        half = trials.run(base.space, None, halved(base.schedule), trials.is_stored)
        gap, found.halved_values = gap_of(half.values - base.values), half.values
        # The least claim guards against a gap that is small by chance, and must not itself rule the tolerance
        # out.
        least = np.where(
            found.weighted(gap) > found.round_off,
            min(_LEAST_CLAIM * found.control.rtol * base.size, tol / 10),
            0,
        )
        found.finest, found.in_time = half, np.maximum(MARGIN_ON_ONE_GAP_IN_TIME * gap, least)
        found.corrected = found.corrected + half.values - base.values
        is_met = found.estimate.max() <= tol
        # A second halving divides the gap by the best gain at most. With a margin for luck, is that enough?
        could_be_met = found.weighted(gap).max() / _BEST_GAIN_IN_TIME < MARGIN_ON_ONE_GAP * tol
        if not (is_met or could_be_met or is_last):
            # This only guides the next round's steps, so it needs no margin against chance.
            found.in_time = MARGIN_ON_ONE_GAP * gap
        elif not is_met or base.work < _CHEAP:
            found.in_time = _halved_again(trials, found)
        found.in_time = found.in_time + found.finest.excursion + found.finest.near_contact
    except Diverged:
        # More steps have brought out an instability that the base's were too few to show.
        found.in_time = np.full(found.estimate.shape, math.inf)


def foreseen_in_time(trials: Trials, found: Comparison) -> float:
    """About the error in time that two halvings would show, from one. It only guides the next round."""
    base = found.base
    try:
        half = trials.run(base.space, None, halved(base.schedule))
    except (Diverged, OutOfWork):
        return 0.0
    return float(_SECOND_GAP * found.weighted(gap_of(half.values - base.values)).max())


def _halved_again(trials: Trials, found: Comparison) -> Array:
    """The error in time, from two gaps.

    Shorter steps can bring out an error in space, near a kink or from an edge. So this trial is a level finer
    in space too: in the directions that kinks slow down, and in all of them in d = 1, where nodes are cheap.
    """
    base, half, resolution = found.base, found.finest, found.resolution
    levels = [int(each.best_gain is not None or trials.equation.d == 1) for each in resolution.directions]
    if resolution.extrapolation and trials.equation.d > 1:
        # Each axis would double the cost, and the one that changes the most stands for both.
        largest = np.argmax(
            [level * gap_of(each.change).max() for level, each in zip(levels, found.probes, strict=True)]
        )
        levels = [int(k == largest) for k in range(len(levels))]
    finer = resolution.moved(levels) if any(levels) else None
    found.finest = trials.run(
        finer.space() if finer else base.space, None, halved(half.schedule), trials.is_stored
    )
    # The probes have shown what the finer space changes, and the answer holds that already.
    in_space = sum(probe.change for probe, level in zip(found.probes, levels, strict=True) if finer and level)
    change = found.finest.values - half.values - in_space
    found.corrected = found.corrected + change
    error = remaining_error(change, half.values - base.values, _BEST_GAIN_IN_TIME)
    error *= _MARGIN_WITH_KINKS if resolution.is_slow else 1
    extrapolated, error = richardson(change, half.values - base.values, error, resolution.extrapolation)
    found.corrected = found.corrected + extrapolated
    return error


def round_off(space: Space, steps: int, size: float) -> Array:
    """In Y and in Z. Each step adds a share of an ulp, and a derivative magnifies it."""
    ulp = float(np.finfo(float).eps)
    in_y = ulp * (8 + steps / 4) + space.tolerance
    in_z = 4 * ulp * space.z_gain + (in_y + 3 * space.tolerance) / math.sqrt(space.equation.T)
    of_form = smoothed_in_y_and_z(space.equation.neglected, space.equation.T)
    return np.asarray(size * np.array([in_y, in_z]) + max(map(grown_round_off, space.parts)) + of_form)
