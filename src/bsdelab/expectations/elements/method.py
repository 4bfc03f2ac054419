"""A process that stops at a boundary, as a method of expectations.

With τ the time at which X leaves the domain, v(t, x) = E[φ(X at τ ∧ (t + h)) | X_t = x] solves

    v_t + b v_x + σ² v_xx / 2 = 0,      v = the boundary's value on the ends,      v(t + h) = φ.

It is discretised by spectral elements in x and Radau's collocation in t. See Canuto, Hussaini, Quarteroni and
Zang, *Spectral Methods*, and Hairer and Wanner, *Solving Ordinary Differential Equations II*.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bsdelab import limits
from bsdelab.arrays import Array
from bsdelab.expectations.elements.basis import DEGREE, NODES
from bsdelab.expectations.elements.edges import edges_of
from bsdelab.expectations.elements.space import LENGTHS_KEPT, Elements, ElementSpace
from bsdelab.expectations.fixed_nodes.kinks import Layer, kinks_of
from bsdelab.expectations.fixed_nodes.method import FixedNodeMethod
from bsdelab.expectations.fixed_nodes.region import Region
from bsdelab.expectations.interface import Space
from bsdelab.expectations.method import (
    Direction,
    Goal,
    Load,
    Method,
    Resolution,
    briefest_period,
)
from bsdelab.expectations.unseen.between_nodes import Cells
from bsdelab.expectations.unseen.outside import BANDS, CHECK_WIDENING, WIDER, WIDTH
from bsdelab.inputs.documents import KeyFault

# One level divides the length of the elements by this.
_FINER = 1.4
# Where kinks slow the convergence, it divides it by this.
_FINER_IF_SLOW = 1.5
# Elements of unit length in s have about this relative error in Z.
_UNIT_ACCURACY = 1e-7
# No element is longer in s than this, or the law of X would not be resolved.
_LONGEST = 2.0
# The accuracy for a named scheme, whose errors in time are to be measured.
_ACCURACY = 1e-12
# The width in s of the layer at an end or a kink.
_LAYER = 0.03
# At an end it need be no thinner than this, if the driver is blind to it and the solution is not stored.
_MILD_LAYER = 0.25
# On a wall it is this thin, since u has a fractional power there.
_WALL_LAYER = 1e-3
# A layer's width shrinks as this power of the elements' length, so that a finer mesh shows what it hides.
_SHRINKING = 3
# So many kinks of the terminal condition get a layer. More would take all the nodes.
_MOST_LAYERS = 8
# Radau's steps are at most this share of T, times the length of an element.
_RADAU_SHARE = 1 / 8
# One factorisation holds so many numbers for each node.
_FACTOR_NUMBERS = 700
# All else holds so many.
_OTHER_NUMBERS = 300
# With jumps, a factorisation holds about so many dense matrices.
_DENSE_MATRICES = 10


class ElementMethod(FixedNodeMethod):
    @property
    def region(self) -> Region:
        return self.regions[0]

    @cached_property
    def is_slow(self) -> bool:
        # A Python function does not tell its kinks.
        may_hide_kinks = self.equation.has_function("driver", "drift", "diffusion")
        # A single size of jump copies the kink at an end to within an element.
        sources = self.equation.process.jumps
        may_hide_kinks |= self.region.is_unsmoothed or not all(each.marks.panels.size for each in sources)
        return self.kinks.driver or self.kinks.coefficients or may_hide_kinks or any(self.region.is_on_wall)

    def first(self, goal: Goal) -> "ElementResolution":
        if goal.points is not None and len(goal.points) != 1:
            raise KeyFault(("grid", "points"), "needs one number, since d = 1")
        accuracy = goal.accuracy or _ACCURACY
        radius = goal.radius or self.radius_for(goal, accuracy)
        length = min((accuracy / _UNIT_ACCURACY) ** (1 / DEGREE), _LONGEST)
        if self.equation.conditions.dates:
            # The kinks of one date spread only so far by the next, in standard deviations at T.
            spread = math.sqrt(briefest_period(self.equation))
            length *= max(min(4 * spread, 1), 0.1)
        found = ElementResolution(
            self, goal, accuracy, radius, length, 1.0, goal.radius is None and self.may_widen(radius)
        )
        return found if goal.points is None else replace(found, length=length * found.size / goal.points[0])


@dataclass(frozen=True)
class ElementResolution(Resolution):
    method: ElementMethod
    goal: Goal
    aim: float
    radius: float
    # Of an element in s, before it is made `finer`.
    length: float
    finer: float
    may_widen: bool
    # How often each of Radau's steps is halved.
    halvings: int = 0

    @cached_property
    def edges(self) -> Array:
        equation, region = self.method.equation, self.method.region
        span, T = region.span(self.radius), equation.T
        is_felt = (
            self.goal.cover
            or self.goal.is_pointwise
            or not equation.is_linear
            or equation.driver.depends_on("z")
        )
        shrinking = self.finer**-_SHRINKING
        kinks = kinks_of([own.terminal for own in equation.distinct], T, region, span)
        layers = [Layer(x, _LAYER * shrinking) for x in kinks[:_MOST_LAYERS] if is_felt]
        for end, is_on_wall in zip(region.ends, region.is_on_wall, strict=True):
            if end in span:
                width = _WALL_LAYER if is_on_wall else _LAYER if is_felt else _MILD_LAYER
                layers.append(Layer(end, min(width, self._drift_layer(end)) * shrinking))
        kinks += kinks_of(
            [*(own.driver for own in equation.distinct), *equation.coefficients], T / 2, region, span
        )
        # Or a finer mesh could leave a short stretch as it is, and show nothing of its error.
        more = round(math.log(self.finer, _FINER))
        return edges_of(region, span, kinks, layers, self.length / self.finer, more)

    def _drift_layer(self, end: float) -> float:
        """In s: the width σ²/|b|, in which the diffusion holds its own against the drift."""
        drift, variance = self.method.region.drift_and_variance(np.array([end]))
        thinnest = float(np.fmin.reduce(np.sqrt(variance) / np.abs(drift), axis=None))
        width = thinnest / math.sqrt(self.method.equation.T)
        return 1.0 if math.isnan(width) else max(width, _WALL_LAYER)

    @property
    def size(self) -> int:
        return DEGREE * (len(self.edges) - 1) + 1

    @property
    def accuracy(self) -> float:
        return self.aim

    @property
    def directions(self) -> Sequence[Direction]:
        finer = "a front, a jump or a layer is thinner than the elements; smooth it, or add diffusion"
        gain = _FINER_IF_SLOW**2 if self.method.is_slow else None
        shorter = "a drift carries a sharp feature across the elements; add diffusion, or shorten T"
        directions = [
            Direction("the spacing", finer, gain),
            Direction("the steps of X", shorter, only_sharpens=True),
        ]
        return directions + [WIDTH] * self.may_widen

    def moved(self, levels: Sequence[int], accuracy: float | None = None) -> "ElementResolution | None":
        finer = self.finer * (_FINER_IF_SLOW if self.method.is_slow else _FINER) ** levels[0]
        radius = self.radius * WIDER ** (levels[-1] * self.may_widen)
        found = replace(
            self,
            finer=finer,
            radius=radius,
            aim=accuracy or self.aim,
            halvings=max(self.halvings + levels[1], 0),
        )
        return found if radius <= BANDS[-1] and found.size <= limits.GRID_POINTS else None

    def for_check(self) -> "ElementResolution":
        return replace(
            self,
            finer=self.finer * _FINER_IF_SLOW,
            radius=self.radius + CHECK_WIDENING,
            aim=self.aim / 4,
            halvings=self.halvings + 1,
        )

    def on(self, method: Method) -> "ElementResolution":
        assert isinstance(method, ElementMethod)
        return replace(self, method=method)

    def after_failure(self, depth: float) -> "ElementResolution | None":
        return self.moved([2, 0, 0][: len(self.directions)])

    def unseen(self, space: Space, k: int, Y0: float, fields: Sequence[tuple[float, Array]]) -> Array:
        assert isinstance(space, ElementSpace)
        weights = space.basis.shares[0] / space.basis.lengths[0]
        cells = Cells(self.edges, DEGREE, NODES, weights, 0, np.arange(space.size), self.method.lines)
        return self.method.unseen(space, k, [cells], Y0, fields, len(self.directions), self.may_widen)

    def space(self) -> ElementSpace:
        longest = _RADAU_SHARE * self.method.equation.T * min(self.length, 1) / self.finer
        return ElementSpace(
            self.method.equation,
            self.method.region,
            Elements(self.edges, self.radius, self.aim, longest, self.halvings, self.goal),
        )

    def memory(self, load: Load) -> int:
        factors = LENGTHS_KEPT if self.method.equation.process.is_autonomous else 2
        per_node = factors * _FACTOR_NUMBERS + _OTHER_NUMBERS + 6 * load.kept + load.laws
        if self.method.equation.process.jumps:
            per_node += factors * _DENSE_MATRICES * self.size
        return 8 * self.size * per_node * self.method.equation.numbers_a_value

    def record(self) -> dict[str, object]:
        return {
            "method": "elements",
            "radius": self.radius,
            "points": (self.size,),
            "accuracy": self.aim,
            "degree": DEGREE,
        }

    def __str__(self) -> str:
        return f"{len(self.edges) - 1} spectral elements with {self.size} points"
