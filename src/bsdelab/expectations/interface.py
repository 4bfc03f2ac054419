"""What the backward loop asks of a way to take expectations, and what it offers in return.

Functions of x are flat arrays over a space's nodes. Nothing here assumes that the nodes form a grid.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from bsdelab.arrays import Array, Mask, Points

# A function of x that is finite, and right wherever the mask is set.
Sampler = Callable[[Points, Mask], Array]


class Forward(Protocol):
    """The forward process."""

    d: int
    T: float
    x0: tuple[float, ...]

    @property
    def is_autonomous(self) -> bool: ...

    def coefficients(self, t: float, x: Points, needed: Mask | None = None) -> tuple[Array, Array]: ...

    def coefficients_over(self, times: Array, x: Array, needed: Mask) -> tuple[Array, Array]: ...


class Law(NamedTuple):
    """The moment order of the increments, and the classes of the weights on Y and on f."""

    K: float
    psi: int
    phi: int


class Step(NamedTuple):
    """From t_{i+1} back to t = t_i.

    The history is a ring of rows for Y and then one for f, each filled from its first row. Y_{i+1} and
    f_{i+1} enter at the two slots, f first: a scheme that keeps no f gives it the slot of Y. The three
    rows of `weights` combine the history into the known part of Y_i, a prediction of Y_i, and Z_i.
    """

    t: float
    h: float
    y_slot: int
    f_slot: int
    weights: Array
    h_b0: float


class Pending(NamedTuple):
    """What the rows of the history owe to each Z still to come; Z_m has the index m mod r."""

    weights: Array  # (r, rows)
    spans: Array  # (r, rows): from t_m to the time of the row
    leads: Array  # (r,): from t_m to t_i


class TimeGrid(Protocol):
    r: int
    y_rows: int
    rows: int
    is_uniform: bool

    def pending(self, i: int) -> Pending: ...


class History(Protocol):
    def advance(self, i: int, step: Step, y: Array, f: Array) -> None:
        """Take in Y_{i+1} and f_{i+1}, and condition everything on t_i."""

    def sums(self, step: Step) -> tuple[Array, Array, Array]:
        """The known part of Y_i, the prediction of Y_i, and Z_i with shape (d, size)."""


class Space(Protocol):
    size: int
    # Weights that sum to 1 and fall off as the law of X does.
    importance: Array
    # Where the process goes, so that every formula must be defined.
    needed: Mask

    @property
    def fade(self) -> Array:
        """1, but for a smooth fall towards 0 where the space is cut off."""

    def points(self, t: float) -> Points: ...

    def history(self, time_grid: TimeGrid, law: Law) -> History: ...

    def at_origin(self, values: Array) -> Array:
        """The value at t = 0, x = x0, along the last axis."""

    def z_from(self, t: float, y: Array) -> Array:
        """∇y σ."""

    def smoothed(self, t: float, function: Sampler, switches: Sequence[Callable[[Points], Array]]) -> Array:
        """Node values that have the same expectations as a function with kinks or jumps."""

    def laws(self, times: Array, K: float) -> Callable[[int], Array]:
        """i ↦ the weights, some of them negative, that give E[v(X)] at times[i]."""
