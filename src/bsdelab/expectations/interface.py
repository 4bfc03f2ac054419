"""What the backward loop asks of a way to take expectations.

Functions of x are flat arrays over a space's nodes. Nothing here assumes that the nodes form a grid.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from bsdelab.arrays import Array, Mask, Points
from bsdelab.numerics.quadrature import Sampled

# The process is further out than this many standard deviations with a probability of 2e-9.
NEEDED_DEPTH = 6.0


# On a date: (x, where it is needed, y just after) ↦ y just before. y takes other x, or None for these.
Change = Callable[[Array, Mask, Callable[[Array | None], Array]], Sampled]


class Law(NamedTuple):
    """The moment order of the increments, and the classes of the weights on Y and on f."""

    K: float
    psi: float
    phi: float


# Exact expectations, and Z from their derivative.
EXACT = Law(math.inf, math.inf, math.inf)


class Step(NamedTuple):
    """From t_{i+1} back to t = t_i.

    It reads `y_lags` levels of Y and then `f_lags` of f, the nearest first. The rows of `weights` combine
    them into the known part of Y_i, into Z_i, and into one or more predictions of Y_i.
    """

    i: int
    t: float
    h: float
    y_lags: int
    f_lags: int
    weights: Array
    h_b0: float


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
        sums = step.weights.dot(self.rows)
        return sums, self.space.z_from(step.t, sums[1]) if z is None else z

    def retreat(self) -> None:
        """Undo the last step."""
        self.rows, self.y_lags = self._before

    def conditioned(self, step: Step, rows: Array) -> tuple[Array, Array | None]:
        """The rows' expectations at t_i and, under a law whose Z is no derivative, Z_i."""
        return self.space.mean(rows, step.t, step.h), None


class Space(ABC):
    """A method of expectations at one resolution. The loop needs only what is abstract here."""

    size: int
    # The square of how many standard deviations the process takes to reach each node.
    squared_depth: Array
    # Weights that sum to 1 and fall off as the law of X does.
    importance: Array
    # Where the process goes, so that every formula must be defined.
    needed: Mask
    # Counted so far, in about seconds. It is never timed, so that every machine stops at the same place.
    work: float = 0.0
    allowance: float = math.inf

    def spend(self, work: float) -> None:
        self.work += work
        if self.work > self.allowance:
            raise OutOfWork

    @abstractmethod
    def points(self, t: float) -> Points: ...

    @abstractmethod
    def mean(self, rows: Array, t: float, h: float) -> Array:
        """E[v(X_{t+h}) | X_t], for each row v."""

    @abstractmethod
    def z_from(self, t: float, y: Array) -> Array:
        """∇y σ."""

    def history(self, lookahead: Lookahead, law: Law) -> History:
        return History(self)

    def indicator(self, gap: Array) -> Array:
        """Node values that stand for the function that is 1 where `gap` is positive, and else 0."""
        return np.heaviside(gap, 0.5)

    def kink_correction(self, gap: Array) -> Array:
        """What to add to max(gap, 0) on the nodes, for it to have the right expectations."""
        return np.zeros_like(gap)

    def guarded(self, z: Array) -> Array:
        """The z that the driver is to read, where the space's own is not to be trusted."""
        return z

    def held(self, y: Array) -> Array:
        """The same for y."""
        return y

    def fade(self, t: float) -> Array | None:
        """A factor on the driver, where the space's own errors could make it blow up."""
        return None


class MeasuredSpace(Space):
    """What a run needs beyond the loop: its start, its results and the measures of their errors."""

    # How many standard deviations the space reaches.
    radius: float
    # 0 where errors count in full, rising to 1 at the edge; and weights for the mean of y around x0.
    outwards: Array
    central: Array
    # The nodes whose values are stored.
    window: Mask
    # Those nodes as an array with an axis for each coordinate, if they fill one.
    window_shape: tuple[int, ...] | None = None
    # Roughly the standardised state along one line, for a smooth function that varies where X does.
    position: Array
    # The error, relative to |y|, of the space's own integrals; and how much z_from magnifies noise in y.
    tolerance: float
    z_gain: float
    # The nodes at which a step's error is judged, if not all.
    watched: Mask | None = None
    # The loop's counted work in a step, for each entry of y and z.
    entry_work: float = 1.25e-8

    @abstractmethod
    def terminal(self) -> tuple[Array, Array]:
        """y and z at T. Where g has a kink, these only have its expectations."""

    @abstractmethod
    def at_start(self, y: Array, z: Array) -> Array:
        """(Y, Z) at t = 0, shaped (1 + d, points, 3): at x0 and the goal's points, and to either side."""

    @abstractmethod
    def effect_at_start(self, rows: Array, t: float) -> Array:
        """For each row of errors in y at t, about the most that diffusion leaves of it in y or √T·z at 0."""

    def coefficients(self, y: Array) -> Array:
        """What is stored of y besides its values on the window, where those cannot be interpolated."""
        return np.empty(0)

    def stored_basis(self) -> dict[str, object] | None:
        """For the run file: what the method needs to read those."""
        return None

    def ripples(self, y: Array, node: int) -> float:
        """The height, around a node, of what swings in y as fast as the space can show."""
        return 0.0

    @abstractmethod
    def laws(self, times: Array, K: float) -> Callable[[int], Array]:
        """i ↦ the weights, some of them negative, that give E[v(X)] at times[i]."""

    def transformed(self, t: float, y: Array, change: Change) -> Array:
        """Node values with the expectations of what `change` makes of y. Only events ask for it."""
        raise NotImplementedError

    def law_of(self, t: float, x: Array, probabilities: Array) -> Array:
        """The weights that give E[v(X)], where X is at these x. Only events ask for it."""
        raise NotImplementedError

    def laws_from(self, law: Array, times: Array) -> Callable[[int], Array]:
        """As `laws`, from another law at times[0]. Only events ask for it."""
        raise NotImplementedError
