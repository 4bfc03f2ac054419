"""The martingale of a fitted function's jumps over one step, which takes their noise out of a path's value.

With x the state at the step's start, any function H of the mark gives one: the sum of H over the step's
jumps, less ∫H dν times the integral of the rate. Its mean is 0 whatever the fit is. Here H is the change that
a jump from x makes in the fit. The integral of its linear part is known. That of the rest is estimated from
one more mark, which is drawn on some of the paths and moves none.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array, finite
from bsdelab.expectations.regression.basis import Level
from bsdelab.expectations.regression.forward import Forward, dot
from bsdelab.problems.jumps.drawing import Clocks, Drawn

# Up to so many such marks are drawn for each true jump. They add the inverse share of the rest's variance.
_MARKS_A_JUMP = 32.0
# Where a step has more jumps than this on average, they are small, and the linear part does better alone.
_FREQUENT = 0.5


class StepJumps(NamedTuple):
    """Those of all the sources, around the time t."""

    t: float
    h: float
    drawn: Sequence[Drawn]
    # For the marks that move no path.
    seed: int

    @classmethod
    def taken(
        cls, forward: Forward, t: float, h: float, x: Array, dW: Array, clocks: Clocks
    ) -> tuple[Array, "StepJumps"]:
        """X after the whole step that begins at t, and its jumps."""
        x, drawn = forward.stepped(t, h, x, dW, clocks)
        return x, cls(t + h / 2, h, drawn, clocks.next_seed())

    @property
    def ratio(self) -> Array | float:
        """The likelihood ratio of each path over the step."""
        tilted = [each.log_ratio for each in self.drawn if each.law.added.any()]
        return np.exp(sum(tilted)) if tilted else 1.0

    def martingales(self, levels: Sequence[Level], x: Array) -> Array | float:
        """Of each unknown."""
        if not self.drawn:
            return 0.0
        return np.array(
            [self.martingale(level, x, *level.basis.at(level.coefficients, x)) for level in levels]
        )

    def martingale(self, level: Level, x: Array, y: Array, gradient: Array) -> Array:
        """y and the gradient are the level's at x."""
        count, generator = len(y), np.random.default_rng(self.seed)
        found = np.zeros(count)
        for law, paths, marks, _, _, exposure, _ in self.drawn:
            rates = law.rates(self.t, x)
            expected = law.intensities(rates) * self.h
            chances = np.where(expected < _FREQUENT, np.minimum(_MARKS_A_JUMP * expected, 1), 0)
            uniforms = generator.random((4, count))
            tried = np.flatnonzero(uniforms[0] < chances)
            further, _, ratios = law.drawn(rates[tried], uniforms[1:, tried])
            weights = ratios * (exposure * expected / (self.h * rates * chances))[tried]
            both = np.append(paths, tried)
            sizes = finite(law.size.at(self.t, x[:, both], np.append(marks, further)))
            linear = dot(gradient[:, both], sizes)
            found += np.bincount(paths, linear[: len(paths)], count)
            found -= exposure * dot(gradient, finite(law.mean(self.t, x)))
            if (has_rest := chances[both] > 0).any():
                both, factors = both[has_rest], np.append(np.ones(len(paths)), -weights)[has_rest]
                landed = level.basis.values(level.coefficients, x[:, both] + sizes[:, has_rest])
                found += np.bincount(both, factors * (landed - y[both] - linear[has_rest]), count)
        return found


def hidden_variance(errors: Sequence[Array], ratios: Sequence[Array | float]) -> Array:
    """The part of the fit's mean square error that the weighted paths' variance does not show.

    After a rare jump, that variance has the error times the square of a small likelihood ratio, while a
    nonlinear driver feels it times the ratio itself. `errors` has Y less the fit at the start of each step.
    """
    squares, likelihood = [], np.ones(errors[0].shape[-1])
    for error, ratio in zip(errors, ratios, strict=True):
        squares.append(np.average(error**2, axis=-1, weights=likelihood))
        likelihood = likelihood * ratio
    return np.asarray(np.max(squares, axis=0) - squares[0])
