"""What the backward loop asks of a way to take expectations.

Functions of x are flat arrays over a space's nodes. Nothing here assumes that the nodes form a grid.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from bsdelab.arrays import Array, Mask, Points
from bsdelab.numerics.quadrature import Sampled
from bsdelab.problems.equation import Equation

# The process is further out than this many standard deviations with a probability of 2e-9.
NEEDED_DEPTH = 6.0
# The integrals within a space err by this many times less than the accuracy that it is made for.
_INTEGRAL_MARGIN = 100
# They aim at no smaller relative error than this, which is just clear of round-off.
_LEAST_INTEGRAL_RTOL = 5e-14
# The law of X to this power is a quarter as wide.
_CENTRAL_POWER = 16


# On a date: (x, where it is needed, y just after) ↦ y just before. y takes other x, or None for these. It
# gives a row for the unknown itself, and one for each other that its events read.
Change = Callable[[Points, Mask, Callable[[Points | None], Array]], Sampled]


def integral_rtol(accuracy: float) -> float:
    """For a space's adaptive integrals, in time and across kinks."""
    return max(accuracy / _INTEGRAL_MARGIN, _LEAST_INTEGRAL_RTOL)


class Law(NamedTuple):
    """The moment order of the increments, and the classes of the weights on Y and on f."""

    K: float
    psi: float
    phi: float
    # Whether X takes one Euler step over each whole lag.
    is_euler: bool = False


# Exact expectations, and Z from their derivative.
EXACT = Law(math.inf, math.inf, math.inf)


class Step(NamedTuple):
    """From t_{i+1} back to t = t_i.

    A multi-step scheme reads `y_lags` levels of Y and then `f_lags` of f, the nearest first. The rows of
    `weights` combine them into the known part of Y_i, into Z_i, and into one or more predictions of Y_i.
    """

    i: int
    t: float
    h: float
    y_lags: int = 1
    f_lags: int = 0
    weights: Array = np.ones((3, 1))
    h_b0: float = 0.0


class Pending(NamedTuple):
    """What the rows of the history owe to Z_i, Z_{i-1}, ..., Z_{i-r+1}."""

    weights: Array  # (r, rows)
    spans: Array  # (r, rows): from the time of that Z to the time of the row
    leads: Array  # (r,): from the time of that Z to t_i


class Lookahead(Protocol):
    """The steps still to come, which the weights H^ψ span."""

    r: int
    is_uniform: bool
    # Whether they are a named scheme's, which a method must leave as it is.
    is_named: bool

    def pending(self, step: Step) -> Pending: ...


class OutOfWork(Exception):
    """A run has passed its space's allowance."""


class History:
    """The later levels of Y and f, conditioned on the present time. This one serves the law EXACT."""

    def __init__(self, space: "Space") -> None:
        self.space = space
        self.rows, self.y_lags = np.empty((0, space.size)), 0

    def advance(self, step: Step, y: Array, f: Array) -> tuple[Array, Array]:
        """Take in Y_{i+1} and f_{i+1}. Returns the step's weighted sums, and Z_i with shape (d, size)."""
        sums, z = self.summed(step, y, f)
        return sums, self.space.z_from(step.t, sums[1]) if z is None else z

    def summed(self, step: Step, y: Array, f: Array) -> tuple[Array, Array | None]:
        """The same, but with None for a Z that is the derivative of the second sum."""
        self._before = self.rows, self.y_lags
        rows, split = np.empty((step.y_lags + step.f_lags, len(y))), step.y_lags
        rows[0] = y
        if split > 1:
            rows[1:split] = self.rows[: split - 1]
        if step.f_lags:
            rows[split] = f
            rows[split + 1 :] = self.rows[self.y_lags : self.y_lags + step.f_lags - 1]
        self.y_lags = split
        self.rows, z = self.conditioned(step, rows)
        return step.weights.dot(self.rows), z

    def retreat(self) -> None:
        """Undo the last step."""
        self.rows, self.y_lags = self._before

    def conditioned(self, step: Step, rows: Array) -> tuple[Array, Array | None]:
        """The rows' expectations at t_i and, under a law whose Z is no derivative, Z_i."""
        return self.space.mean(rows, step.t, step.h), None


class Space(ABC):
    """A method of expectations at one resolution.

    A new one need only set `equation` and `squared_depth`, and implement what is abstract.
    """

    equation: Equation
    # The square of each node's depth: how many standard deviations the process takes to reach it.
    squared_depth: Array

    @abstractmethod
    def points(self, t: float) -> Points: ...

    @abstractmethod
    def mean(self, rows: Array, t: float, h: float) -> Array:
        """E[v(X_{t+h}) | X_t], for each row v."""

    @abstractmethod
    def z_from(self, t: float, y: Array) -> Array:
        """∇y σ."""

    @abstractmethod
    def at_start(self, y: Array, z: Array) -> Array:
        """(Y, Z) at t = 0, shaped (1 + d, points, 3): at x0 and the goal's points, and to either side."""

    def history(self, lookahead: Lookahead, law: Law) -> History:
        return History(self)

    def terminal(self) -> tuple[Array, Array]:
        """y and z at T. Where g has a kink, these need only have its expectations."""
        y = self.equation.terminal.defined(self.equation.T, self.points(self.equation.T), self.needed)
        return y, self.z_from(self.equation.T, y)

    # The unknowns of a system. Its own space then gives only what they share: the nodes, and the work.

    whole: "Space | None" = None
    # Whether `mean` is quicker on the rows of many unknowns at once, and one unknown's serves another.
    takes_many_rows = False

    def for_unknown(self, equation: Equation) -> "Space":
        """The same nodes, for one of the equation's `unknowns`."""
        raise NotImplementedError

    @cached_property
    def parts(self) -> list["Space"]:
        """That of each unknown."""
        found = {
            own: self if own is self.equation else self.for_unknown(own) for own in self.equation.distinct
        }
        for part in found.values():
            part.whole = None if part is self else self
        return [found[own] for own in self.equation.unknowns]

    @cached_property
    def movers(self) -> list["Space"]:
        """For each unknown, the space that takes its expectations and its gradients."""
        if not self.takes_many_rows:
            return self.parts
        first = {part.equation.process: part for part in self.parts[::-1]}
        return [first[part.equation.process] for part in self.parts]

    @cached_property
    def sharing(self) -> list[tuple["Space", Array]]:
        """Each of the movers, with the indices of its unknowns."""
        movers = self.movers
        return [(each, np.flatnonzero([other is each for other in movers])) for each in dict.fromkeys(movers)]

    def z_from_each(self, t: float, rows: Array) -> Array:
        return np.array([self.z_from(t, y) for y in rows])

    # What follows from the depths.

    @cached_property
    def size(self) -> int:
        return len(self.squared_depth)

    @cached_property
    def radius(self) -> float:
        """How many standard deviations the space reaches."""
        return math.sqrt(self.squared_depth.max())

    @cached_property
    def needed(self) -> Mask:
        """Where the process goes, so that every formula must be defined."""
        return self.squared_depth <= NEEDED_DEPTH**2

    @cached_property
    def importance(self) -> Array:
        """Weights that sum to 1 and fall off as the law of X does."""
        weights = np.exp(self.squared_depth / -2)
        return np.asarray(weights / weights.sum())

    @cached_property
    def central(self) -> Array:
        """Narrower weights, so that a y that grows fast still has a mean around x0."""
        weights = self.importance**_CENTRAL_POWER
        return np.asarray(weights / weights.sum())

    @cached_property
    def outwards(self) -> Array:
        """0 where errors count in full, rising to 1 at the edge."""
        return np.sqrt(self.squared_depth) / self.radius

    @cached_property
    def window(self) -> Mask:
        """The nodes whose values are stored."""
        return self.needed

    @cached_property
    def position(self) -> Array:
        """Roughly the standardised state along one line, for a smooth function that varies where X does."""
        return np.sqrt(self.squared_depth)

    # How its errors are measured.

    # The error of the space's own integrals, relative to |y|.
    tolerance: float = 0.0
    # How much z_from magnifies noise in y.
    z_gain: float = 1.0
    # y is set aside for `Resolution.unseen` each time that so large a share of T has passed.
    snapshot_share: float = 0.3
    # The nodes at which a step's error is judged, if not all.
    watched: Mask | None = None

    def effect_at_start(self, rows: Array, t: float) -> Array:
        """For each row of errors in y at t, about the most that diffusion leaves of it in y or √T·z at 0."""
        return np.asarray(np.abs(rows).max(axis=1))

    def ripples(self, y: Array, node: int) -> float:
        """The height, around a node, of what swings in y as fast as the space can show."""
        return 0.0

    def laws(self, times: Array, K: float) -> Callable[[int], Array]:
        """i ↦ the weights, some of them negative, that give E[v(X)] at times[i]. These suit moving nodes."""
        return lambda i: self.importance

    # Work is counted in about seconds. It is never timed, so that every machine stops at the same place.

    work: float = 0.0
    allowance: float = math.inf
    # That of the loop in a step, for each entry of y and z.
    entry_work: float = 1.25e-8

    def spend(self, work: float) -> None:
        if self.whole is not None:
            return self.whole.spend(work)
        self.work += work
        if self.work > self.allowance:
            raise OutOfWork

    # How the driver is to be read on the nodes.

    # Whether `indicator` and `kink_correction` do better than sampling.
    averages_switches = False

    def indicator(self, gap: Array) -> Array:
        """Node values that stand for the function that is 1 where `gap` is positive, and else 0."""
        return np.heaviside(gap, 0.5)

    def kink_correction(self, gap: Array) -> Array:
        """What to add to max(gap, 0) on the nodes, for it to have the right expectations."""
        return np.zeros_like(gap)

    def integrals(self, t: float, y: Array, z: Array) -> dict[str, Array]:
        """The driver's inputs for its integrals over the jumps. Only a space that takes jumps has them."""
        raise NotImplementedError

    def trusted_y(self, y: Array) -> Array:
        """The y that the driver is to read, where the space's own is not to be trusted. Nodes are last."""
        return y

    def trusted_z(self, z: Array) -> Array:
        """The same for z."""
        return z

    def driver_weight(self, t: float) -> Array | None:
        """A factor on the driver, if it does not act in full. It is 0 on a boundary, where Y is given."""
        return None

    # What a run stores.

    # The nodes of the window as an array with an axis for each coordinate, if they fill one.
    window_shape: tuple[int, ...] | None = None

    def coefficients(self, t: float, y: Array) -> Array:
        """What is stored of y besides its values on the window, where those cannot be interpolated."""
        return np.empty(0)

    def stored_basis(self) -> dict[str, object] | None:
        """For the run file: what the method needs to read those."""
        return None


class DatedSpace(Space):
    """One that takes events on dates."""

    averages_switches = True

    @abstractmethod
    def transformed(self, t: float, y: Array, change: Change) -> Array:
        """Node values with the expectations of what `change` makes of y, which has the rows that it reads."""

    def transformed_each(self, t: float, y: Array, change: Change) -> Array:
        """The same for several unknowns, which lie along the first axis."""
        return np.array([self.transformed(t, rows, change) for rows in y])

    def law_of(self, t: float, x: Array, probabilities: Array) -> Array:
        """The weights that give E[v(X)], where X is at these x. Only a named scheme asks for them."""
        raise NotImplementedError

    def laws_from(self, law: Array, times: Array) -> Callable[[int], Array]:
        """As `laws`, from another law at times[0]."""
        raise NotImplementedError
