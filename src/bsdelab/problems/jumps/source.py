"""One source of jumps: X moves by size(t, x, J) at the intensity rate(t, x) density(J) dJ, compensated."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from bsdelab.arrays import Array, Mask, Points
from bsdelab.problems import breaks
from bsdelab.problems.fields import Field, shown_point
from bsdelab.problems.formulas.field import FormulaField
from bsdelab.problems.jumps.keys import MARK
from bsdelab.problems.jumps.marks import SCAN, DensityMarks, Marks, Rule
from bsdelab.problems.systems.others import given

# The size and the rate are tried at these shares of T. They are irregular, so that no season deceives.
TIMES = (0.07, 0.46, 0.93)
# If the size is 0 at x0, it is tried so far from there, as a share of |x0| or of 1.
_BESIDE = 0.37
# For a known function, each panel of the marks is cut into so many pieces.
_PIECES = 2
# The size may be undefined at marks that have under this share of the greatest weight. They are left out.
_UNDEFINED_SHARE = 1e-12
# A formula may be undefined at marks whose weight is at most this share of the greatest.
WEIGHTLESS = 1e-20
# A size that depends on t is followed at the marks that have these shares of the variance below them.
_QUANTILES = np.array([1e-4, 0.02, 0.15, 0.4, 0.6, 0.85, 0.98, 1 - 1e-4])
# That is done for at most so many coordinates, since each costs a scan over all of them.
_MOST_FOLLOWED = 2
# For how far X jumps, such a size is read in so many equal periods, which are split where it changes branch.
_PERIODS = 7
# With more periods than this, so many equal ones are taken.
_MOST_PERIODS = 31


class JumpSource:
    def __init__(
        self, size: Sequence[Field], rate: Field, density: Field | None, x0: Sequence[float], T: float
    ) -> None:
        self.size, self.rate, self.x0, self.T = size, rate, np.c_[list(x0)], T
        self._unit = np.where(self.x0 == 0, 1, np.abs(self.x0))
        # The coordinates that it moves.
        self.axes = [axis for axis, field in enumerate(size) if field.constant != 0]
        self.blame = size[self.axes[0] if self.axes else 0].blame
        if not self.axes:
            raise self.blame("is 0, so X never jumps; leave jumps out")
        self.marks = Marks()
        with np.errstate(all="ignore"):
            # The greatest at x0, of those at a few times.
            self.typical_rate = max(
                self.rates(share * T, self.x0, np.ones(1, dtype=bool)).item() for share in TIMES
            )
            count = T * self.typical_rate
            if density is not None:
                assert isinstance(density, FormulaField)
                # The length of a jump is that of its longest coordinate.
                which = "or another coordinate's size " if self.axes[1:] else ""
                self.marks = DensityMarks(
                    density, self.length, count or 1.0, lambda cause: self.blame(which + cause)
                )
                self._check_size_is_defined()

    def length(self, marks: Array) -> Array:
        """About how far each mark moves X, as a share of X's size.

        The quadrature leaves out those of length 0.

        The sizes are tried near x0. A mark that leaves X where it is there may still move another state, or
        count in an integral. So its length is |J|, up to 1.
        """
        lengths = np.max([self._length_along(axis, marks) for axis in self.axes], axis=0)
        return np.where(lengths == 0, np.minimum(np.abs(marks), 1), lengths)

    def _length_along(self, axis: int, marks: Array) -> Array:
        for found in self._sizes_near_start(axis, marks):
            if (found > 0).any():
                break
        return np.asarray(np.nan_to_num(found, posinf=np.inf) / self._unit[axis])

    def _sizes_near_start(self, axis: int, marks: Array) -> Iterator[Array]:
        """The greatest |size| over a few times: at x0, and then to either side of it."""
        field = self.size[axis]
        times = TIMES if field.depends_on("t") else TIMES[:1]
        for x in (self.x0, self.x0 + _BESIDE * self._unit, self.x0 - _BESIDE * self._unit):
            states = np.broadcast_to(x.reshape(-1, *[1] * marks.ndim), (len(x), *marks.shape))
            sizes = [field.at(share * self.T, states)(None, None, **{MARK: marks})[0] for share in times]
            yield np.abs(sizes).max(axis=0) + np.zeros(marks.shape)

    def _check_size_is_defined(self) -> None:
        """The quadrature leaves out the marks at which the size has no value, so they must have no weight."""
        marks = np.append(-SCAN[::-1], SCAN)
        # The scan is about even in log |J|. Small marks count by their squares, as in the variance of X.
        weights = self.marks.density(marks) * np.abs(marks) * np.minimum(marks**2, 1)
        matters = weights > _UNDEFINED_SHARE * weights.max()
        marks, weights = marks[matters], weights[matters]
        for axis in self.axes:
            # The size may have no value at x0 itself, as sin(x)/x has none at 0.
            for sizes in self._sizes_near_start(axis, marks):
                if not (is_undefined := np.isnan(sizes)).all():
                    break
            # A fault at one mark alone, as in sin(J - 1)/(J - 1), has no weight.
            if is_undefined.sum() > 1:
                place = marks[(weights * is_undefined).argmax()]
                raise self.size[axis].blame(f"is undefined at J = {place:.4g}, where the density is not 0")

    def rates(self, t: float, x: Points, needed: Mask) -> Array:
        found = self.rate.defined(t, x, needed)
        if (is_negative := needed & (found < 0)).any():
            first = np.unravel_index(np.where(is_negative, found, -np.inf).argmax(), found.shape)
            place = shown_point([np.broadcast_to(coordinate, found.shape)[first] for coordinate in x])
            raise self.rate.blame(f"is negative at t = {t:.4g}, x = {place}, where the process goes")
        return np.maximum(found, 0)

    def sizes(self, axis: int, t: float, x: Points, marks: Array) -> Array:
        """Shaped as the points, with a last axis for the marks."""
        found = np.empty((*np.shape(x[0]), marks.shape[-1]))
        states = [np.asarray(coordinate)[..., None] for coordinate in x]
        if not isinstance(self.size[axis], FormulaField):
            # A field of many coordinates takes its shape from x alone.
            states = [np.broadcast_to(each, found.shape) for each in states]
        found[...] = self.size[axis].at(t, states)(None, None, **{MARK: marks})[0]
        return found

    def compensator(self, axis: int, t: float, x: Points) -> Array:
        """The mean of the jumps in unit time, if their variation is finite."""
        rates = self.rates(t, x, np.zeros(np.shape(x[0]), dtype=bool))
        return rates * self.rule.integral(np.nan_to_num(self.sizes(axis, t, x, self.rule.marks)))

    def moved(self, t: float, x: Points, marks: Array) -> list[Array]:
        """Where each mark takes each point."""
        sizes = (self.sizes(axis, t, x, marks) for axis in range(len(x)))
        return [np.asarray(coordinate)[..., None] + size for coordinate, size in zip(x, sizes, strict=True)]

    @cached_property
    def rule(self) -> Rule:
        """For a function that is known everywhere."""
        return self.marks.rule(_PIECES)

    @cached_property
    def fields(self) -> list[Field]:
        """The rate, and the size of a typical jump, as functions of t and x.

        A size that depends on t follows at further marks, since a brief change may concern only some.
        """
        found = [self.rate, *(self._size_at(self.marks.typical, axis) for axis in self.axes)]
        varying = [axis for axis in self.axes if self.size[axis].depends_on("t")][:_MOST_FOLLOWED]
        if varying and self.marks.panels.size:
            found += [self._size_at(mark, axis) for mark in self._spread_marks() for axis in varying]
        return found

    def _size_at(self, mark: float, axis: int) -> Field:
        inputs: dict[str, Any] = {MARK: np.float64(mark)}
        return given(self.size[axis], lambda t, x: inputs)

    def _spread_marks(self) -> list[float]:
        marks, weights = self.rule
        order = np.argsort(marks)
        variance = np.cumsum((weights * np.minimum(marks**2, 1))[order])
        return list(np.unique(marks[order][np.searchsorted(variance, _QUANTILES * variance[-1])]).tolist())

    @cached_property
    def times(self) -> list[tuple[float, float]]:
        """Those at which the size shows how far X jumps, each with the share of T that it stands for."""
        sizes = [self.size[axis] for axis in self.axes]
        if not any(field.depends_on("t") for field in sizes):
            return [(TIMES[0] * self.T, 1.0)]
        equal = np.linspace(0, self.T, _PERIODS + 1)[1:-1].tolist()
        named = breaks.of_formulas(self.fields[1:], self.T)
        ends = [0.0, *breaks.merged(equal, named, self.T), self.T]
        if len(ends) > _MOST_PERIODS + 1:
            ends = np.linspace(0, self.T, _MOST_PERIODS + 1).tolist()
        return [((start + end) / 2, (end - start) / self.T) for start, end in pairwise(ends)]

    def generated(self, u: Field, t: float, x: Array, needed: Mask) -> Array:
        """∫ [u(x + size) - u - size·∇u] ν(dJ)."""
        marks, weights = self.rule
        excess = u(t, self.moved(t, x, marks)) - u(t, x)[..., None]
        for axis in self.axes:
            excess -= self.sizes(axis, t, x, marks) * u.derivative(f"x{axis + 1}")(t, x)[..., None]
        return np.asarray(self.rates(t, x, needed) * (without_far_faults(excess, weights) @ weights))


def without_far_faults(values: Array, weights: Array) -> Array:
    """A formula may overflow at marks that have next to no weight."""
    return np.where(np.isfinite(values) | (weights > WEIGHTLESS * weights.max()), values, 0)
