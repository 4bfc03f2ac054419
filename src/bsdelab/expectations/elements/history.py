"""The later levels under the stopped process: at the exit Y is the boundary's value, and f ends."""

from collections.abc import Callable

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import History, Space, Step
from bsdelab.numerics import lagrange

# The scheme's first step takes so many of Radau's, since it has a jump or a kink to smooth.
_FIRST_PIECES = 8
# Its later steps take so many, since f jumps to 0 at the ends.
_PIECES_FOR_F = 2

# The stopped semigroup, as `ElementSpace.stopped` has it: (rows, t, h, paid rows, pieces, source) ↦ rows.
Stopped = Callable[[Array, float, float, int, int, Callable[[Array], Array] | None], Array]


class StoppedHistory(History):
    """The paper's scheme. Unless f vanishes at the ends, E[f] is not smooth in time, and the order is 1.5."""

    def __init__(self, space: Space, stopped: Stopped) -> None:
        super().__init__(space)
        self.stopped = stopped

    def conditioned(self, step: Step, rows: Array) -> tuple[Array, Array | None]:
        pieces = _PIECES_FOR_F if len(self.rows) else _FIRST_PIECES
        return self.stopped(rows, step.t, step.h, step.y_lags, pieces, None), None


class ExponentialHistory(StoppedHistory):
    """Integrates the semigroup against the polynomial through the values of f, which keeps the order.

    That gives the prediction of Y. The rows of f stay as they are, and the row of Y is what makes the step's
    weights add up to it. So the loop corrects by h·b_0 times the gap between f and its extrapolation.
    """

    # Of the steps between the rows of f. The times themselves have round-off that the shortest would feel.
    lengths: tuple[float, ...] = ()

    def conditioned(self, step: Step, rows: Array) -> tuple[Array, Array | None]:
        self._earlier, self.lengths = self.lengths, (step.h, *self.lengths)[: step.f_lags]
        if not step.f_lags:
            return super().conditioned(step, rows)
        weights = step.weights[2, 1:]
        lags = int(np.count_nonzero(weights))
        ages = np.cumsum(self.lengths[:lags]) / step.h

        def source(shares: Array) -> Array:
            """At these shares of the step, from its later end."""
            return np.asarray(lagrange.basis(ages, 1 - shares) @ rows[1 : 1 + lags])

        pieces = 1 if len(self.rows) else _FIRST_PIECES
        rows[0] = self.stopped(rows[:1], step.t, step.h, 1, pieces, source)[0] - weights @ rows[1:]
        return rows, None

    def retreat(self) -> None:
        super().retreat()
        self.lengths = self._earlier
