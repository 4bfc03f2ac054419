"""Trains as a method, whose resolution is a degree and a rank. Every resolution has a seed of its own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bsdelab import limits
from bsdelab.arrays import Array, Points
from bsdelab.expectations.interface import Law, MeasuredSpace
from bsdelab.expectations.method import Direction, Goal, Kinks, Load, Method, Resolution
from bsdelab.expectations.trains import validation
from bsdelab.expectations.trains.frame import Data, Frame
from bsdelab.expectations.trains.pilot import Preview, Spectra, space_for
from bsdelab.expectations.trains.space import Layout, TrainSpace
from bsdelab.expectations.trains.stored import SPARE_DEGREES
from bsdelab.inputs.documents import KeyFault
from bsdelab.problems.equation import Equation, InZ

# One level: of the degree, which also gains 1; of the degree where kinks slow the convergence; of the rank.
_FINER, _FINER_IF_SLOW, _HIGHER = 1.2, 1.4, 1.45
# The most that a level is trusted to gain where kinks slow the convergence.
_SLOW_GAIN = 3.0
# Beyond these the polynomials overflow, and a slab's cross costs more than its nodes.
_MOST_DEGREE, _MOST_RANK = 320, 64
# The first rank, and the one that each two digits of accuracy beyond four add to it.
_FIRST_RANK, _RANK_A_DIGIT = 4, 1.0
# Y0 averages the data, which makes its error about the square of that in the mean square.
_AVERAGING, _POINTWISE = 0.55, 0.85
# For a named scheme, the accuracy aimed at, on up to so many axes. Aiming higher on several axes takes nodes
# so far out that a quadratic driver amplifies their noise, and the error grows again.
_ACCURACY = ((2, 1e-12), (12, 1e-7), (limits.DIMENSION, 1e-6))
# A first guess gives an axis that does not lead at most this many polynomials, over the root of their number.
_FIRST_DEGREES = 36
# As shares of T: the variance that W is given at t = 0; and where the solution is stored.
_HEAD_START, _STORED_HEAD_START = 0.01, 0.25
# A run from x0 serves starting points within so many standard deviations, which lie within so many in ξ.
_NEAR, _NEAR_IN_XI = 1.5, 1.5
# Squared, the depth within which values are trusted: at first, and what each level of the degree adds.
_TRUSTED, _TRUSTED_A_LEVEL = 18.0, 2.0
# Frames are compared at this error and rank. One that is turned costs more, so it must gain this factor.
_TRIAL_ERROR, _TRIAL_RANK, _WORTH_TURNING = 3e-3, 5, 2.0
# Up to this dimension, where such a trial holds some 300 MB.
_MOST_TRIED = 200


def why_not(equation: Equation) -> KeyFault | None:
    """The fault, if trains cannot take the equation."""
    for key in ("obstacle", "upper_obstacle", "domain", "events"):
        if getattr(equation.spec, key):
            return KeyFault(key, "is not supported by tensor trains")
    if coupled := equation.spec.coupled_by:
        return KeyFault(coupled, "makes the equation coupled, which tensor trains do not support")
    for key in ("drift", "diffusion"):
        if key in equation.callables:
            return KeyFault(key, "must be a formula for tensor trains, and not a Python function")
    if equation.walk is None:
        return KeyFault(
            "drift" if equation.spec.diffusion in ("1", "1.0") else "diffusion",
            "tensor trains need X to be a function of t and W: for each coordinate, drift and diffusion are "
            "both constant, or both a constant times that coordinate",
        )
    return None


class TrainMethod(Method):
    def __init__(self, equation: Equation) -> None:
        self.equation, self.data = equation, Data(equation)
        g, f, T = equation.terminal, equation.driver, equation.T
        xi = self.data.normal(256)
        x = self.data.whole.points(T, math.sqrt(T) * xi)
        y = g.defined(T, x, np.ones(xi.shape[1], dtype=bool))
        source = np.nan_to_num(f(T, x, y, np.zeros(x.shape)), posinf=0, neginf=0)
        self.scale = float(np.abs(y).mean() or T * np.abs(source).mean() or 1.0)
        in_g, in_f = self.data.has_unnamed_kinks()
        self.kinks = Kinks(
            in_g or bool(g.switches), in_f or any(s.depends_on("xyz") for s in f.switches), False
        )
        self._has_unnamed_kink = in_g or in_f

    def require(self, law: Law) -> None:
        if math.isfinite(law.K):
            raise KeyFault("K", "tensor trains take exact expectations, and no walk; use K = inf")

    def samples(self, t: float | Array, count: int, radius: float) -> Points:
        xi = self.data.normal(count).clip(-radius, radius) * (np.arange(count) > 0)
        noise = self.data.whole.sigma @ (math.sqrt(self.equation.T) * xi)
        found = np.array([self.data.whole.state(each, noise.copy()) for each in np.ravel(t).tolist()])
        return found.swapaxes(0, 1) if np.ndim(t) else found[0]

    def reaches(self, x: Sequence[float]) -> bool:
        return bool(
            np.linalg.norm(self.data.whole.locate(0.0, np.c_[x])) <= _NEAR * math.sqrt(self.equation.T)
        )

    def _trial(self, spectra: Spectra) -> Preview:
        degrees = spectra.degrees(_TRIAL_ERROR, _most_at_first(spectra.frame))
        layout = Layout(degrees, _TRIAL_RANK, 0, _HEAD_START * self.equation.T, math.sqrt(_TRUSTED))
        layout = layout._replace(averages=self.kinks.terminal and spectra.frame.leading > 0)
        return Preview(space_for(self.equation, spectra.frame, layout))

    @cached_property
    def spectra(self) -> Spectra:
        """In the frame in which a small train fits the data best."""
        first, *others = (Spectra(self.data, frame) for frame in self.data.frames())
        if not others or not self._fits_trial:
            return first
        misfits = [self._trial(first).misfit / _WORTH_TURNING - 1e-9 * self.scale]
        return [first, *others][int(np.argmin(misfits + [self._trial(each).misfit for each in others]))]

    @property
    def _fits_trial(self) -> bool:
        """Frames are tried before any memory is checked, so only where they need little."""
        return self.equation.d <= _MOST_TRIED

    @cached_property
    def is_slow(self) -> bool:
        """Whether the solution meets a kink, other than a terminal one that averaging takes out."""
        frame, equation = self.spectra.frame, self.equation
        if self.kinks.terminal and not (frame.m == 1 and equation.is_linear):
            return self._has_unnamed_kink or self.data.meets_terminal_kink() or self._meets_driver_kink
        return self._meets_driver_kink

    @property
    def _meets_driver_kink(self) -> bool:
        is_unknown = self._has_unnamed_kink or not self._fits_trial
        return self.kinks.driver and (is_unknown or self._trial(self.spectra).meets_kink())

    def first(self, goal: Goal) -> "TrainResolution":
        frame, T = self.spectra.frame, self.equation.T
        if goal.radius is not None:
            raise KeyFault(("grid", "radius"), "tensor trains have no radius; set points or accuracy")
        if goal.points is not None and (len(set(goal.points)) > 1 or goal.points[0] > _MOST_DEGREE):
            raise KeyFault(
                ("grid", "points"), f"tensor trains take one number for every axis, up to {_MOST_DEGREE}"
            )
        accuracy = goal.accuracy or next(value for most, value in _ACCURACY if frame.m <= most)
        error = accuracy ** (_POINTWISE if goal.is_pointwise or goal.cover else _AVERAGING)
        most = _most_at_first(frame) * (1 + goal.is_pointwise)
        degrees = goal.points[:1] * frame.m if goal.points else self.spectra.degrees(error, most)
        if goal.cover and not goal.points:
            degrees = tuple(degree + SPARE_DEGREES for degree in degrees)
        at = frame.axes.T @ frame.locate(0.0, np.reshape(goal.at, (-1, frame.d)).T)
        head_start = max(
            T * (_STORED_HEAD_START if goal.cover else _HEAD_START),
            float((at**2).sum(axis=0).max(initial=0)) / _NEAR_IN_XI**2,
        )
        layout = Layout(
            degrees,
            _FIRST_RANK + round(_RANK_A_DIGIT * max(-math.log10(accuracy) - 4, 0)),
            0,
            head_start,
            math.sqrt(_TRUSTED),
            self.kinks.terminal,
            self.is_slow and self.equation.in_z is not InZ.AFFINE,
            goal.cover > 0,
            goal.is_pointwise,
            tuple(map(tuple, at.T.tolist())),
        )
        return TrainResolution(self, layout, (0, 0), accuracy)


def _most_at_first(frame: Frame) -> int:
    return max(round(_FIRST_DEGREES / math.sqrt(frame.m)), 6)


@dataclass(frozen=True)
class TrainResolution(Resolution):
    method: TrainMethod
    start: Layout
    # From the start: of the degree, and of the rank.
    levels: tuple[int, int]
    aim: float

    @cached_property
    def layout(self) -> Layout:
        (finer, higher), start = self.levels, self.start
        factor = (_FINER_IF_SLOW if self.method.is_slow else _FINER) ** finer
        return start._replace(
            degrees=tuple(max(round(degree * factor) + finer, 2) for degree in start.degrees),
            rank=round(start.rank * _HIGHER**higher),
            seed=100 * (finer + 1) + higher + 1,
            trusted=math.sqrt(_TRUSTED + _TRUSTED_A_LEVEL * finer),
        )

    @property
    def size(self) -> int:
        degrees, count, sides = self.layout.degrees, self.layout.samples, [[1], [1]]
        for side, ordered in zip(sides, (degrees, degrees[::-1]), strict=True):
            for degree in ordered[:-1]:
                side.append(min(side[-1] * degree, count))
        return (
            sum(map(math.prod, zip(sides[0], degrees, sides[1][::-1], strict=True)))
            + self.layout.further_nodes
        )

    @property
    def accuracy(self) -> float:
        return self.aim

    @property
    def directions(self) -> Sequence[Direction]:
        gain = _SLOW_GAIN if self.method.is_slow else None
        if gain:
            finer = "polynomials converge slowly on the kink or the jump in the data; smooth it"
            higher = "the kink or the jump runs across many coordinates, and so has no low rank; smooth it"
        else:
            finer = "the solution varies too sharply for polynomials; smooth the data, or shorten T"
            higher = (
                "the solution has no low rank; order the coordinates so that those that interact are close"
            )
        found = [Direction("the trains' degree", finer, gain), Direction("the trains' rank", higher, gain)]
        return found[: len(self.start.degrees)]

    def moved(self, levels: Sequence[int], accuracy: float | None = None) -> "TrainResolution | None":
        found = self._moved(levels, accuracy)
        return (
            found if max(found.layout.degrees) <= _MOST_DEGREE and found.layout.rank <= _MOST_RANK else None
        )

    def _moved(self, levels: Sequence[int], accuracy: float | None = None) -> "TrainResolution":
        finer, higher = (*levels, 0)[:2]
        return replace(
            self, levels=(self.levels[0] + finer, self.levels[1] + higher), aim=accuracy or self.aim
        )

    def for_check(self) -> "TrainResolution":
        return self._moved([1, 1])

    def guarded(self) -> "TrainResolution | None":
        is_of_use = not self.start.filters and self.method.equation.driver.depends_on("z")
        return replace(self, start=self.start._replace(filters=True)) if is_of_use else None

    def after_failure(self, depth: float) -> "TrainResolution | None":
        return (self.guarded() or self).moved([1, 1])

    def unseen(self, space: MeasuredSpace, Y0: float, fields: Sequence[tuple[float, Array]]) -> Array:
        assert isinstance(space, TrainSpace)
        count = len(self.directions)
        return np.tile(validation.bounds(space, fields, self.method.is_slow) / count, (count, 1))

    def space(self) -> TrainSpace:
        return space_for(self.method.equation, self.method.spectra.frame, self.layout)

    def memory(self, load: Load) -> int:
        layout, f, d = self.layout, self.method.equation.driver, self.method.equation.d
        # Copies of x, and of z: at T, at two steps, for the driver's curvature, and at the starting levels.
        of_z = 5 + (load.r + 2) * layout.is_measured if f.depends_on("z") or layout.is_measured else 1
        per_node = d * (2 + of_z) + 6 * load.r + 40
        kept = 2 * load.kept * layout.rank**2 * sum(layout.degrees)
        return 8 * (per_node * self.size + kept + 3 * layout.samples * len(layout.degrees) ** 2)

    def record(self) -> dict[str, object]:
        layout = self.layout
        return {
            "method": "trains",
            "expectations": "trains",
            "points": layout.degrees,
            "rank": layout.rank if layout.degrees[1:] else 1,
            "seed": layout.seed,
            "accuracy": self.accuracy,
        }

    def __str__(self) -> str:
        degrees = self.layout.degrees
        if len(degrees) == 1:
            return f"a tensor train of one axis with {degrees[0]} points"
        return (
            f"tensor trains of rank {self.layout.rank}, on {len(degrees)} axes of up to {max(degrees)} points"
        )
