"""The differences in d = 1, as a space."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from bsdelab.arrays import Array
from bsdelab.expectations.differences.chain import jumps, newton
from bsdelab.expectations.differences.chain.coupled import CoupledStep
from bsdelab.expectations.differences.space import Differences
from bsdelab.expectations.implicit import Linearised, SolvedSpace
from bsdelab.expectations.interface import Change
from bsdelab.numerics import quadrature

# The Chebyshev coefficients, over a cell, of the hat functions of its two nodes.
_HATS = quadrature.series(lambda fractions: np.column_stack([1 - fractions, fractions]))
# Means over the cells are taken to this relative error, far below that of the differences.
_QUADRATURE_RTOL = 1e-11
# The counted work of reading a function on some points, in about seconds: for Python, and for each point.
_SAMPLE_WORK = (2e-4, 1e-7)


class Chain(Differences, SolvedSpace):
    tolerance = _QUADRATURE_RTOL

    def solved(
        self, t: float, known: Array, guess: Array, h_b0: float, f: Linearised
    ) -> tuple[Array, Array, Array]:
        kind = newton.StepEquation if self.parts[0] is self else CoupledStep
        solved = newton.solved if self.own_parts[0].jumps is None else jumps.solved
        return solved(kind(self, t, h_b0, f), known, guess)

    def transformed(self, t: float, y: Array, change: Change) -> Array:
        """The means against each node's hat function, whose error does not depend on where a kink falls."""
        (nodes,), (back,), (ahead,) = self.points(t), self.back, self.ahead
        later = PchipInterpolator(nodes, y, axis=1)

        def sample(x: Array) -> quadrature.Sampled:
            self.spend(_SAMPLE_WORK[0] + _SAMPLE_WORK[1] * x.size)
            return change(
                [x],
                self.is_needed([x]),
                lambda other: later((x if other is None else other[0]).clip(*nodes[[0, -1]])),
            )

        size = float(self.importance[1:-1] @ np.abs(sample(nodes[1:-1]).values))
        moments = quadrature.cell_moments(
            lambda _, positions: sample(np.interp(positions.ravel(), np.arange(self.size), nodes)),
            (1, self.size - 1),
            size,
            self.tolerance,
        )
        left, right = (moments[0, :, 0] @ _HATS).T * ahead[:-1]
        means = (np.append(left, 0) + np.append(0, right)) * 2 / (back + ahead)
        # Between unequal cells a hat leans to one side. Without that, a straight line keeps its values.
        means -= (ahead - back) / 3 * np.gradient(means, nodes + (ahead - back) / 3)
        return np.asarray(means.clip(*self.bounds(t)))
