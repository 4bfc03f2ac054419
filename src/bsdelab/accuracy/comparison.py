"""Runs that differ in one way each, and the errors that their gaps show.

A base run chooses its steps. Probes repeat them one level further in each direction of the resolution, so
their gaps from it are free of the error in time, and the steps may be few. Then the base is repeated with
every step halved, and halved again. The answer is that run with the probes' changes added.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from bsdelab.accuracy.trial import Control, Trial, Trials, halved
from bsdelab.arrays import Array
from bsdelab.expectations.interface import MeasuredSpace
from bsdelab.expectations.method import Direction, Resolution
from bsdelab.stepping.driver import Diverged

STEPS = Direction("the steps", "the solution changes abruptly in time; smooth the driver, or shorten T")
# A change of this share of the solution shows that it was not resolved.
UNRESOLVED = 1e-3
_EPSILON = float(np.finfo(float).eps)
# An error is this many times the gap to the coarser run. That covers convergence of the first order and,
# but for one time in hundreds, a gap that is small by chance; a second gap lets the first count for less.
_ONE_GAP, _TWO_GAPS, _ONE_GAP_IN_TIME = 4.0, 2.0, 16.0
# Against that chance, one gap in time claims no less than this share of what the steps were allowed.
_LEAST_CLAIM = 0.01
# The most that halving is trusted to gain. The steps that matter may be the first, whose order is low.
_GAIN_IN_TIME = 12.0
# Kinks bring the order in time down to about 1, where the error is as large as the last gap.
_MARGIN_WITH_KINKS = 1.5
# Where gaps shrink by less than this, they are taken to: the sum of those still to come has no bound.
_LEAST_GAIN = 1.2
# The lesser gap to either side of a point counts for this share at the point, where it may vanish by chance.
_BESIDE = 0.5
# A probe that moves Y by this many times its size shows a breakdown, and no error that could be reduced.
_WILD = 3.0
# An error below this share of the tolerance is not probed again for shorter steps.
_NEGLIGIBLE = 0.01
# A run of less counted work is halved twice in any case.
_CHEAP = 0.02


@dataclass
class Probe:
    """What one direction has shown. Gaps and errors are shaped (2, points), for Y and Z."""

    # See MeasuredSpace.at_start.
    change: Array
    gap: Array
    error: Array
    # Until the refinement has moved on.
    trial: Trial | None


@dataclass
class Comparison:
    resolution: Resolution
    control: Control
    base: Trial
    probes: list[Probe]
    # Shaped (directions, 2): the errors of Y0 and Z0 that no probe could show.
    unseen: Array
    work: float
    # Whether a probe had to leave the base's steps.
    is_unsteady: bool = False
    # The run with the shortest steps, and its values with the probes' changes.
    finest: Trial = field(init=False)
    corrected: Array = field(init=False)
    in_time: Array | None = None
    # What it is to meet, which may depend on its values.
    tol: float = 0.0

    def __post_init__(self) -> None:
        self.finest = self.base
        self.corrected = self.base.values + sum(np.nan_to_num(each.change, posinf=0) for each in self.probes)

    @property
    def values(self) -> Array:
        """(Y, Z), shaped (1 + d, points)."""
        return self.corrected[..., 0]

    @property
    def errors(self) -> Array:
        """Shaped (directions, 2, points): for each direction and last for the steps."""
        in_space = np.array([probe.error for probe in self.probes]) + self.unseen[..., None]
        return np.array([*in_space, np.zeros(in_space.shape[1:]) if self.in_time is None else self.in_time])

    @property
    def floor(self) -> Array:
        times = self.finest.times
        return round_off(self.base.space, len(times), self.base.size, times[-1])[:, None]

    @property
    def estimate(self) -> Array:
        return np.asarray(self.errors.sum(axis=0) + self.floor)

    @property
    def unsettled(self) -> Direction:
        return [*self.resolution.directions, STEPS][int(self.errors.max(axis=(1, 2)).argmax())]

    def is_contradicted_by(self, later: "Comparison") -> bool:
        return bool((_size(later.values - self.values) > self.estimate).any())


def compare(
    trials: Trials, resolution: Resolution, control: Control, last: Comparison | None, moved: list[int]
) -> Comparison:
    """`resolution` is that of the `last` comparison, `moved` by so many levels."""
    started, directions = trials.work, resolution.directions
    base = _probe_as_base(last, resolution, control, moved) or trials.run(resolution.space(), control)
    unseen = resolution.unseen(base.space, base.values[0, 0, 0], base.snapshots)
    # Ripples that take y out of the driver's domain come from a kink, or else from the steps.
    unseen[0] += base.excursion * trials.method.kinks.terminal
    wild = _WILD * (base.size + unseen[:, 0].sum() + control.least_size)

    def along(k: int, levels: int) -> tuple[Array, Trial | None]:
        """The change on the same steps."""
        if (other := resolution.moved([levels * (j == k) for j in range(len(moved))])) is None:
            return base.values + math.inf, None
        trial = trials.run(other.space(), control, base.schedule)
        twin = base if trial.schedule == base.schedule else trials.run(base.space, None, trial.schedule)
        if not np.abs(trial.values - twin.values)[0].max() <= wild:
            depth = trial.space.radius * (trial.space.radius > base.space.radius)
            raise Diverged("runs on two grids have nothing in common", depth)
        return trial.values - twin.values, trial

    probes = []
    for k, direction in enumerate(directions):
        if last is not None and _still_holds(last, k, base, control, moved):
            probes.append(last.probes[k])
            continue
        change, trial = along(k, 1)
        gap = _gap(change)
        error = _ONE_GAP * gap
        if direction.best_gain:
            try:
                before = last.probes[k].change if last and moved[k] == 1 else -along(k, -1)[0]
            except Diverged:
                before = direction.best_gain * _ONE_GAP * change
            error = _TWO_GAPS * _tail(change, before, direction.best_gain)
        probes.append(Probe(change, gap, error, trial))
    is_unsteady = any(probe.trial and probe.trial.schedule != base.schedule for probe in probes)
    return Comparison(resolution, control, base, probes, unseen, trials.work - started, is_unsteady)


def _probe_as_base(
    last: Comparison | None, resolution: Resolution, control: Control, moved: list[int]
) -> Trial | None:
    if last is None:
        return None
    is_same = (
        sum(moved) == 1
        and control.rtol == last.control.rtol
        and resolution.accuracy == last.resolution.accuracy
    )
    found = last.probes[moved.index(1)].trial if is_same else None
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
    return bool(np.abs(base.values - last.base.values)[0].max() < UNRESOLVED * np.abs(base.values[0]).max())


def halve(trials: Trials, found: Comparison, tol: float, keeps_all: bool, is_last: bool = False) -> None:
    """Give a comparison its error in time."""
    try:
        _halve(trials, found, tol, keeps_all, is_last)
    except Diverged:
        # More steps have brought out an instability that the base's were too few to show.
        found.in_time = np.full(found.estimate.shape, math.inf)


def _halve(trials: Trials, found: Comparison, tol: float, keeps_all: bool, is_last: bool) -> None:
    base = found.base
    half = trials.run(base.space, None, halved(base.schedule), keeps_all)
    first = _gap(half.values - base.values)
    least = min(_LEAST_CLAIM * found.control.rtol * base.size, tol / 10) * (first > found.floor)
    found.finest, found.in_time = half, np.maximum(_ONE_GAP_IN_TIME * first, least)
    found.corrected = found.corrected + half.values - base.values
    is_met = found.estimate.max() <= tol
    if not (is_last or is_met or first.max() < _ONE_GAP * _GAIN_IN_TIME * tol):
        found.in_time = _ONE_GAP * first
    elif not is_met or base.work < _CHEAP:
        # Shorter steps can bring out an error in space, near a kink or from an edge. So this run is refined
        # in space too: where kinks are, and in every direction where nodes are cheap.
        is_slow = [each.best_gain is not None for each in found.resolution.directions]
        levels = [int(slow or trials.equation.d == 1) for slow in is_slow]
        finer = found.resolution.moved(levels) if any(levels) else None
        quarter = trials.run(finer.space() if finer else base.space, None, halved(half.schedule), keeps_all)
        change = quarter.values - half.values
        change -= sum(
            probe.change for probe, level in zip(found.probes, levels, strict=True) if finer and level
        )
        margin = _MARGIN_WITH_KINKS if any(is_slow) else 1
        found.finest, found.in_time = (
            quarter,
            margin * _tail(change, half.values - base.values, _GAIN_IN_TIME),
        )
        found.corrected = found.corrected + change
    found.in_time = found.in_time + found.finest.excursion


def round_off(space: MeasuredSpace, steps: int, size: float, T: float) -> Array:
    """In Y and in Z. It gathers over the steps, and a derivative magnifies it."""
    in_y = _EPSILON * (8 + steps / 4) + space.tolerance
    in_z = 4 * _EPSILON * space.z_gain + (in_y + 3 * space.tolerance) / math.sqrt(T)
    return np.array([size * in_y, size * in_z])


def _size(change: Array) -> Array:
    """Of a change in Y, and of one in Z."""
    return np.array([np.abs(change[0]), np.linalg.norm(change[1:], axis=0)])


def _gap(change: Array) -> Array:
    size = _size(change)
    return np.asarray(np.maximum(size[..., 0], _BESIDE * size[..., 1:].min(axis=2)))


def _tail(change: Array, earlier: Array, best_gain: float) -> Array:
    """The error of the finest of three runs, from the two changes between them."""
    last, before, products = _gap(change), _gap(earlier), (change * earlier)[..., 0]
    # Changes of opposite signs are no trend that goes on.
    goes_on = np.array([products[0], products[1:].sum(axis=0)]) >= 0
    gain = np.maximum(before / (last + 1e-300), _LEAST_GAIN)
    return np.asarray(np.maximum(last, before / best_gain) * np.maximum(1, goes_on / (gain - 1)))
