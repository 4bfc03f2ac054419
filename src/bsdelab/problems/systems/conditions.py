"""The conditions of all the unknowns together. An obstacle that reads another unknown is `tied`."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bsdelab.arrays import Array, Mask, Points
from bsdelab.problems.conditions.fields import ROUND_OFF, Conditions
from bsdelab.problems.fields import Field, shown_point
from bsdelab.problems.systems.keys import value_name
from bsdelab.problems.systems.others import Batch

# A switch may lead through every unknown. So many rounds more are for obstacles that approach a limit.
_SPARE_ROUNDS = 200
# A round that moves no unknown by this share of their size has only moved round-off.
_SETTLED = 1e-14


class Tied(NamedTuple):
    batch: Batch
    # 1 for a lower obstacle, and -1 for an upper one.
    side: int


class JointConditions(Conditions):
    """Its bounds have an axis of unknowns. Its other members say what any of the unknowns has."""

    def __init__(self, each: Sequence[Conditions], tied: Sequence[Tied]) -> None:
        """`each` holds those of every unknown, in which the others are constants."""
        self.each, self.distinct, self.tied_batches = each, list(dict.fromkeys(each)), tied
        self.T, self.intervals = each[0].T, each[0].intervals
        self.tied = [pair for own in self.distinct for pair in own.tied]
        self.dates = sorted({date for own in self.distinct for date in own.dates})
        self.events = {
            t: [event for own in self.distinct for event in own.events.get(t, ())] for t in self.dates
        }
        self.has_jumps = any(own.has_jumps for own in self.distinct)
        self.of_events = [field for own in self.distinct for field in own.of_events]

    @property
    def sided(self) -> list[tuple[Field, int]]:
        return [pair for own in self.distinct for pair in own.sided]

    @property
    def fields(self) -> list[Field]:
        return [field for own in self.distinct for field in own.fields]

    def bounds(self, t: float, x: Points, needed: Mask) -> tuple[Array, Array]:
        """Without the tied obstacles."""
        found = {own: np.broadcast_arrays(*own.bounds(t, x, needed), x[0])[:2] for own in self.distinct}
        lower, upper = np.array([found[own] for own in self.each]).swapaxes(0, 1)
        return lower, upper

    def bounds_on(self, t: float, x: Points, needed: Mask, free: Array, fixed: tuple[Any, Any]) -> Any:
        """With the tied obstacles, where each unknown is `free` but for the bounds."""
        if not self.tied_batches:
            return fixed
        stages = [tied.batch.field.at(t, x) for tied in self.tied_batches]
        y, slack = np.clip(free, *fixed), _SETTLED * np.abs(free).max(axis=0)
        for _ in range(len(free) + _SPARE_ROUNDS):
            lower, upper = (each + np.zeros(free.shape) for each in fixed)
            for (batch, side), stage in zip(self.tied_batches, stages, strict=True):
                bound = stage(None, None, **batch.arguments(y, None)[2])[0]
                if not math.isfinite(np.add.reduce(bound, axis=None)):
                    _check_defined(batch, t, x, needed & np.isfinite(y).all(axis=0), bound)
                bounds, tighter = (lower, np.fmax) if side > 0 else (upper, np.fmin)
                bounds[batch.own] = tighter(bounds[batch.own], bound)
            # Where X stops, Y is the boundary's value.
            lower, upper = (np.where(fixed[0] == fixed[1], fixed[0], each) for each in (lower, upper))
            before, y = y, np.minimum(np.maximum(free, lower), upper)
            if not (is_moving := np.abs(y - before) > slack + _SETTLED * np.abs(y))[:, needed].any():
                self._check_apart(t, x, needed & (lower - upper > ROUND_OFF * np.abs(upper) + slack))
                return lower, upper
        cause = "and the other obstacles push each other without end"
        raise self._blame(t, x, needed & is_moving, cause, hint="; a round of switches must not gain")

    def _check_apart(self, t: float, x: Points, crosses: Mask) -> None:
        if crosses.any():
            raise self._blame(t, x, crosses, "crosses that unknown's other obstacle")

    def _blame(self, t: float, x: Points, faulty: Mask, cause: str, hint: str = "") -> Exception:
        singles = (single for tied in self.tied_batches for single in tied.batch.singly())
        batch = next((each for each in singles if faulty[each.own].any()), self.tied_batches[0].batch)
        points = np.flatnonzero(faulty.any(axis=0))
        place = shown_point([coordinate[points[len(points) // 2]] for coordinate in x])
        return batch.field.blame(f"{cause} at t = {t:.4g}, x = {place}{hint}")

    def tangents(self, t: float, x: Points, y: Array, sides: Array) -> Iterator[tuple[int, int, Array]]:
        """(unknown, other, slope): how each obstacle that holds y moves with the others.

        `sides` is 1 where a lower obstacle holds an unknown, and -1 where an upper one does.
        """
        for tied in self.tied_batches:
            for batch in tied.batch.singly():
                names, inputs = tuple(map(value_name, range(len(batch.others)))), batch.arguments(y, None)[2]
                value, _, *slopes = batch.field.with_slopes_at(t, x, names)(y[batch.own], None, **inputs)
                holds = (sides[batch.own] == tied.side) & np.isclose(value, y[batch.own], rtol=1e-11, atol=0)
                for other, slope in zip(batch.others, slopes, strict=True):
                    yield batch.own, other, np.where(holds & np.isfinite(slope), slope, 0)


def _check_defined(batch: Batch, t: float, x: Points, needed: Mask, bound: Any) -> None:
    faulty = np.atleast_2d(~np.isfinite(bound) & needed).any(axis=0)
    if faulty.any():
        raise batch.field.undefined(int(faulty.argmax()), t, x)
