"""Trains as a method, whose resolution is a degree and a rank. Every resolution has a seed of its own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from bsdelab import limits
from bsdelab.arrays import Array, Points, finite
from bsdelab.expectations.interface import Space
from bsdelab.expectations.method import Direction, Goal, Kinks, Load, Method, Resolution, named_kinks
from bsdelab.expectations.trains import cores, validation
from bsdelab.expectations.trains.frame import frames
from bsdelab.expectations.trains.hermite import rule
from bsdelab.expectations.trains.kinks import has_unnamed_kink, meets_terminal_kink
from bsdelab.expectations.trains.pilot import MOST_AXES_WITH_A_RADIUS, HermiteTails, Preview, space_for
from bsdelab.expectations.trains.space import Layout, TrainSpace
from bsdelab.expectations.trains.stored import SPARE_DEGREES
from bsdelab.expectations.unseen.outside import BANDS, Outside
from bsdelab.expectations.unseen.systems import Outsides
from bsdelab.expectations.walk import WalkChart
from bsdelab.inputs.documents import KeyFault
from bsdelab.problems.equation import Equation, InZ
from bsdelab.problems.forms.restricted import Restricted, restricted
from bsdelab.problems.forms.variation import variation_of
from bsdelab.problems.forward.walk import Frame, Walk

# One level of the degree multiplies it by this, and adds 1.
_DEGREE_FACTOR = 1.2
# Where kinks slow the convergence, one level of the degree multiplies it by this instead.
_DEGREE_FACTOR_IF_SLOW = 1.4
# One level of the rank multiplies it by this.
_RANK_FACTOR = 1.45
# Where kinks slow the convergence, a level is trusted to divide the error by no more than this.
_SLOW_GAIN = 3.0
# Under a nonlinear driver the error then falls about as the degree grows, and swings as it does.
_SLOW_GAIN_IF_NONLINEAR = 1.5
# Beyond this degree the polynomials overflow.
_MOST_DEGREE = 320
# Beyond this rank a slab's cross costs more than its nodes.
_MOST_RANK = 64
# The first rank is the number of digits of accuracy that are asked for, but no less than this.
_LEAST_FIRST_RANK = 4
# Y0 averages the data, so an accuracy ε in it needs only ε to this power in their mean square.
_POWER_FOR_MEANS = 0.55
# An accuracy ε wherever X goes needs ε to this power in the data's mean square.
_POWER_FOR_POINTS = 0.85
# For a named scheme, the accuracy aimed at, on up to so many axes. Aiming higher on several axes takes nodes
# so far out that a quadratic driver amplifies their noise, and the error grows again.
_ACCURACY = ((2, 1e-12), (12, 1e-7), (limits.DIMENSION, 1e-6))
# A first guess gives an axis that does not lead at most this many polynomials, over the root of their number.
_FIRST_DEGREES = 36
# However many axes there are, a first guess may give each of them this many polynomials.
_FIRST_DEGREES_IN_MANY = 6
# At t = 0, W is given this share of T as its variance.
_HEAD_START = 0.01
# A run that is stored gives W this share of T at t = 0, so that it covers a region around x0.
_STORED_HEAD_START = 0.25
# A run from x0 also serves the starting points within so many standard deviations of W at T.
_NEAR = 1.5
# The head start is made so large that every starting point has a ξ no longer than this.
_NEAR_IN_XI = 1.5
# Values are trusted within a depth whose square is at first this.
_TRUSTED_SQUARE = 18.0
# Each level of the degree adds this to the square of the depth within which values are trusted.
_TRUSTED_SQUARE_A_LEVEL = 2.0
# A train follows g where it is within this share of it. A front or a kink out there is missed by far more.
_FOLLOWED = 0.1
# Frames are compared by trial trains whose degrees aim at this error.
_TRIAL_ERROR = 3e-3
# A trial train has this rank.
_TRIAL_RANK = 5
# A turned frame costs more, so it must divide the trial's misfit by this.
_WORTH_TURNING = 2.0
# Trials come before any check of the memory, so they are made only up to this d, where one holds some 300 MB.
_MOST_TRIED_DIMENSION = 200


class TrainMethod(Method):
    def __init__(self, equation: Equation) -> None:
        super().__init__(equation)
        self.data = variation_of(equation)
        T, x, sizes = equation.T, self.data.points(equation.T, self.data.normal(256)), []
        for own in equation.distinct:
            y = own.terminal.defined(T, x, np.ones(x.shape[1], dtype=bool))
            sizes.append(
                [np.abs(y).mean(), T * np.abs(finite(own.driver(T, x, y, np.zeros(x.shape)))).mean()]
            )
        of_terminal, of_source = np.max(sizes, axis=0).tolist()
        self.scale = float(of_terminal or of_source or 1.0)
        in_g, in_f = (has_unnamed_kink(self.data, key) for key in ("terminal", "driver"))
        named = named_kinks(equation)
        self.kinks = Kinks(in_g or named.terminal, in_f or named.driver, False)
        self._has_unnamed_kink = in_g or in_f

    def samples(self, t: float | Array, count: int, radius: float) -> Points:
        xi = self.data.normal(count).clip(-radius, radius)
        # The first sample follows the path without noise.
        xi[:, 0] = 0
        found = np.array([self.data.points(each, xi) for each in np.ravel(t).tolist()])
        return found.swapaxes(0, 1) if np.ndim(t) else found[0]

    def reaches(self, x: Sequence[float]) -> bool:
        return bool(
            np.linalg.norm(self.data.walk.locate(0.0, np.c_[list(x)])) <= _NEAR * math.sqrt(self.equation.T)
        )

    def _trial(self, tails: HermiteTails) -> Preview:
        degrees = tails.degrees(_TRIAL_ERROR, _most_at_first(tails.frame))
        layout = Layout(
            degrees,
            _TRIAL_RANK,
            seed=0,
            head_start=_HEAD_START * self.equation.T,
            trusted=math.sqrt(_TRUSTED_SQUARE),
            averages=self.kinks.terminal and tails.frame.leading > 0,
        )
        return Preview(space_for(self.equation, tails.frame, layout))

    @cached_property
    def tails(self) -> HermiteTails:
        """In the frame in which a small train fits the data best."""
        first, *others = (HermiteTails(self.data, frame) for frame in frames(self.data))
        if not others or self.equation.d > _MOST_TRIED_DIMENSION:
            return first
        misfits = [self._trial(first).misfit() / _WORTH_TURNING - 1e-9 * self.scale]
        return [first, *others][int(np.argmin(misfits + [self._trial(each).misfit() for each in others]))]

    @cached_property
    def is_slow(self) -> bool:
        """Whether the solution meets a kink, other than a terminal one that averaging takes out."""
        is_averaged_out = self.tails.frame.m == 1 and self.equation.is_linear
        if (
            self.kinks.terminal
            and not is_averaged_out
            and (self._has_unnamed_kink or meets_terminal_kink(self.data))
        ):
            return True
        cannot_tell = self._has_unnamed_kink or self.equation.d > _MOST_TRIED_DIMENSION
        return self.kinks.driver and (cannot_tell or self._trial(self.tails).meets_kink())

    @cached_property
    def _outside(self) -> Outsides:
        """Along the frame's axes if they are few, and else along the data's leading direction."""
        frame = self.tails.frame
        if frame.m > MOST_AXES_WITH_A_RADIUS:
            frame = Frame(frame.walk, np.linalg.svd(self.data.gradients, full_matrices=False)[0][:, :1])
        brownian = Walk([0.0] * frame.m, np.zeros(frame.m, dtype=bool), np.zeros(frame.m), np.eye(frame.m))
        chart = WalkChart(brownian, self.equation.T)
        return Outsides(restricted(self.equation, frame), lambda own: Outside(own, chart))

    def beyond(self, space: TrainSpace, k: int, Y0: float) -> Array:
        """Bounds on the effect of data beyond the nodes, and of those that the driver fetches from afar.

        Out there a train may be right only in the mean under the law of X, unless the data are polynomials.
        """
        bounds, layout = np.zeros(2), space.layout
        if self.tails.are_polynomial:
            return bounds
        if len(layout.degrees) <= MOST_AXES_WITH_A_RADIUS:
            bounds += self._outside.each[k].in_y_and_z(float(rule(min(layout.degrees)).points[-1]), Y0)
        if not self.equation.is_linear or self.equation.driver.depends_on("z"):
            bounds += self._outside.each[k].in_y_and_z(
                self._followed_radius(space.own_parts[k], k), Y0, only_fetched=True
            )
        return bounds

    def _followed_radius(self, space: TrainSpace, k: int) -> float:
        """How far out along its rays the train follows g point by point; no less than where it is trusted."""
        outside, T = self._outside.each[k], self.equation.T
        assert isinstance(outside.equation, Restricted)
        w = math.sqrt(T) * np.multiply.outer(outside.rays, BANDS).reshape(outside.equation.d, -1)
        g = outside.equation.terminal(T, w)
        xi = space.frame.axes.T @ outside.equation.whole_z(w) / space.root(T)
        fit = cores.values_at(
            space.fitted(space.terminal_values[None]), cores.bases_at(xi, space.layout.degrees)
        )[0]
        is_close = np.abs(fit - g) <= _FOLLOWED * (np.abs(g) + abs(outside.base))
        is_followed = is_close.reshape(-1, len(BANDS)).all(axis=0)
        return float(BANDS[np.logical_and.accumulate(is_followed)].max(initial=space.layout.trusted))

    def first(self, goal: Goal) -> "TrainResolution":
        frame, T = self.tails.frame, self.equation.T
        if goal.radius is not None:
            raise KeyFault(("grid", "radius"), "tensor trains have no radius; set points or accuracy")
        if goal.points is not None and (len(set(goal.points)) > 1 or goal.points[0] > _MOST_DEGREE):
            raise KeyFault(
                ("grid", "points"), f"tensor trains take one number for every axis, up to {_MOST_DEGREE}"
            )
        accuracy = goal.accuracy or next(value for most, value in _ACCURACY if frame.m <= most)
        error = accuracy ** (_POWER_FOR_POINTS if goal.is_pointwise or goal.cover else _POWER_FOR_MEANS)
        most = _most_at_first(frame) * (2 if goal.is_pointwise else 1)
        degrees = goal.points[:1] * frame.m if goal.points else self.tails.degrees(error, most)
        if goal.cover and not goal.points:
            degrees = tuple(degree + SPARE_DEGREES for degree in degrees)
        at = frame.locate(0.0, np.reshape(goal.at, (-1, frame.d)).T)
        head_start = max(
            T * (_STORED_HEAD_START if goal.cover else _HEAD_START),
            float((at**2).sum(axis=0).max(initial=0)) / _NEAR_IN_XI**2,
        )
        layout = Layout(
            degrees,
            rank=max(round(-math.log10(accuracy)), _LEAST_FIRST_RANK),
            seed=0,
            head_start=head_start,
            trusted=math.sqrt(_TRUSTED_SQUARE),
            averages=self.kinks.terminal,
            filters=self.is_slow and self.equation.in_z is not InZ.AFFINE,
            is_stored=goal.cover > 0,
            is_measured=goal.is_pointwise,
            at=tuple(map(tuple, at.T.tolist())),
        )
        return TrainResolution(self, layout, (0, 0), accuracy)


def _most_at_first(frame: Frame) -> int:
    return max(round(_FIRST_DEGREES / math.sqrt(frame.m)), _FIRST_DEGREES_IN_MANY)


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
        factor = (_DEGREE_FACTOR_IF_SLOW if self.method.is_slow else _DEGREE_FACTOR) ** finer
        return start._replace(
            degrees=tuple(max(round(degree * factor) + finer, 2) for degree in start.degrees),
            rank=round(start.rank * _RANK_FACTOR**higher),
            seed=abs(100 * (finer + 1) + higher + 1),
            trusted=math.sqrt(_TRUSTED_SQUARE + _TRUSTED_SQUARE_A_LEVEL * finer),
        )

    @property
    def size(self) -> int:
        degrees, most = self.layout.degrees, self.layout.side_samples
        # Near an end of the train, there are fewer possible samples than that.
        left, right = (
            list(accumulate(side[:-1], lambda count, degree: min(count * degree, most), initial=1))
            for side in (degrees, degrees[::-1])
        )
        return sum(map(math.prod, zip(left, degrees, right[::-1], strict=True))) + self.layout.further_nodes

    @property
    def accuracy(self) -> float:
        return self.aim

    @property
    def directions(self) -> Sequence[Direction]:
        slow_gain = _SLOW_GAIN if self.method.equation.is_linear else _SLOW_GAIN_IF_NONLINEAR
        gain = slow_gain if self.method.is_slow else None
        if gain:
            finer = "polynomials converge slowly on the kink or the jump in the data; smooth it"
            higher = "the kink or the jump runs across many coordinates, and so has no low rank; smooth it"
        else:
            finer = "the solution varies too sharply for polynomials; smooth the data, or shorten T"
            higher = (
                "the solution has no low rank; order the coordinates so that those that interact are close"
            )
        found = [Direction("the trains' degree", finer, gain), Direction("the trains' rank", higher, gain)]
        # A train of one axis has no rank.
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

    def on(self, method: Method) -> "TrainResolution | None":
        assert isinstance(method, TrainMethod)
        is_alike = method.tails.frame.m == self.method.tails.frame.m and method.is_slow == self.method.is_slow
        return replace(self, method=method) if is_alike else None

    def guarded(self) -> "TrainResolution | None":
        is_of_use = not self.start.filters and self.method.equation.driver.depends_on("z")
        return replace(self, start=self.start._replace(filters=True)) if is_of_use else None

    def unseen(self, space: Space, k: int, Y0: float, fields: Sequence[tuple[float, Array]]) -> Array:
        assert isinstance(space, TrainSpace)
        count = len(self.directions)
        bounds = np.tile(validation.bounds(space, k, fields, self.method.is_slow) / count, (count, 1))
        bounds[0] += self.method.beyond(space, k, Y0)
        return bounds

    def space(self) -> TrainSpace:
        return space_for(self.method.equation, self.method.tails.frame, self.layout)

    def memory(self, load: Load) -> int:
        layout, f, d = self.layout, self.method.equation.driver, self.method.equation.d
        # Copies of x, and of z: at T, at two steps, for the driver's curvature, and at the starting levels.
        of_z = load.r + 7 if layout.is_measured else 5 if f.depends_on("z") else 1
        per_node = d * (2 + of_z) + 6 * load.r + 40
        kept = 2 * load.kept * layout.rank**2 * sum(layout.degrees)
        return 8 * (
            (per_node * self.size + kept) * self.method.equation.numbers_a_value
            + 3 * layout.side_samples * len(layout.degrees) ** 2
        )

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
