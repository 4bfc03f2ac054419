"""What the backward loop asks of a space that has the generator inside a step's equation."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import DatedSpace, History, Law, Lookahead, Step

# (y, z, u_xx with σ) ↦ the driver, and its slopes in y, in each coordinate of z and in u_xx. A slope may be a
# scalar. Only d = 1 gives u_xx. For a system all have an axis of unknowns, and the slopes may have two.
Linearised = Callable[[Array, Array, tuple[Array, Array] | None], tuple[Array, Any, list[Any], Any]]


class ImplicitSpace(DatedSpace):
    """It takes no expectation before a step's equation. Its steps take a system's unknowns end to end."""

    # Whether its `bounds` depend on t.
    bounds_vary: bool

    def mean(self, rows: Array, t: float, h: float) -> Array:
        return rows

    def history(self, lookahead: Lookahead, law: Law) -> History:
        return _LaterLevels(self)

    @property
    def cell_time(self) -> float:
        """That of diffusion across the shortest cell."""
        return 1 / self.z_gain**2

    @abstractmethod
    def bounds(self, t: float) -> tuple[Array, Array]:
        """The least and the greatest Y. On an end that stops X, both are the boundary's value."""


class _LaterLevels(History):
    """Z comes from the step's own solution, so none is made from these."""

    def conditioned(self, step: Step, rows: Array) -> tuple[Array, Array | None]:
        return rows, np.empty(0)


class SolvedSpace(ImplicitSpace):
    """One that solves that equation whole."""

    @abstractmethod
    def solved(
        self, t: float, known: Array, guess: Array, h_b0: float, f: Linearised
    ) -> tuple[Array, Array, Array]:
        """y = known + h_b0 (L y + f) under the conditions; f there; and the rate at which obstacles push."""


class SplitSpace(ImplicitSpace):
    """One that solves along one axis at a time."""

    @property
    @abstractmethod
    def stopping_nodes(self) -> Array:
        """The indices of the nodes on which X stops."""

    @abstractmethod
    def generated(self, t: float, y: Array) -> Array:
        """L y."""

    @abstractmethod
    def factorised(
        self, t: float, weight: float, in_y: Any, in_z: Sequence[Any], held: Array
    ) -> Callable[[Array], Array]:
        """The inverse of the product of I - weight·F_k, which changes nothing on the `held` nodes.

        F_k is the part along axis k of L, and of a driver that has the slopes `in_y` and `in_z`.
        """

    @abstractmethod
    def corners(self, t: float) -> Array:
        """The indices of the nodes at which an obstacle has a jump, or a kink that points at Y."""
