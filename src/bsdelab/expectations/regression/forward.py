"""Steps of X: exact for a walk, of weak order 2 if each coordinate's noise depends on that coordinate alone,
and else of order 1. States are shaped (d, paths).

The scheme of order 2 is Platen's explicit one, from Kloeden and Platen, *Numerical Solution of Stochastic
Differential Equations*.
"""

import math

import numpy as np

from bsdelab.arrays import Array
from bsdelab.problems.equation import Equation
from bsdelab.problems.many.shapes import is_diagonal
from bsdelab.problems.symbolic import variables

# The paths of a regression start this many standard deviations apart, so that the first levels see a
# gradient.
SPREAD = 0.25
# So many of them are kept, as the nodes of a stored run.
KEPT_PATHS = 32
# A wall is looked for at these many standard deviations from x0.
_WALL_DISTANCES = np.geomspace(0.05, 200, 12)
# It is then located by so many bisections.
_BISECTIONS = 30
# Coefficients are read this share of the way from a wall to x0, where they still have a value.
_OFF_THE_WALL = 1e-9


class Forward:
    def __init__(self, equation: Equation) -> None:
        self.equation, self.process, self.walk = equation, equation.process, equation.process.walk
        self.x0, spec = np.c_[list(equation.x0)], equation.spec
        # The correlation's factor, unless that is the identity.
        self.factor = None
        if (rows := spec.correlation_factor) is not None:
            self.factor = np.array([[*row, *[0.0] * (spec.d - len(row))] for row in rows])
        is_stated = not (spec.is_second_order or (equation.has_function("diffusion") and spec.d > 1))
        self.is_diagonal = is_stated and is_diagonal(spec)
        # The diagonal is read off σ times this, which no row of the factor is orthogonal to but by chance.
        self._probe = np.random.default_rng(0).uniform(1, 2, (spec.d, 1))
        self.is_second_order = self.is_diagonal and (spec.d == 1 or self._has_own_noises())
        self.walls = None if self.walk else self._walls()

    def _has_own_noises(self) -> bool:
        return not self.equation.has_function("drift") and all(
            each.is_drift or variables(each.expression) <= {"t", each.own.name}
            for _, each in self.process.formulas
        )

    def _walls(self) -> Array | None:
        """Shaped (2, d, 1): where a coefficient stops having a value; or 0, if X cannot pass that."""
        x0, t, d = self.x0[:, 0], self.equation.T / 2, len(self.x0)

        def along_axes(positions: Array) -> tuple[Array, Array]:
            x = np.where(np.eye(d, dtype=bool), positions, self.x0)
            return self.process.drift_at(t, x), self.process.noise_at(t, x, self._probe)

        def is_defined(positions: Array) -> Array:
            return np.asarray(np.isfinite(sum(along_axes(positions))).all(axis=0))

        drift, noise = (np.abs(each.diagonal()) for each in along_axes(x0))
        scale, walls = noise * math.sqrt(2 * t) + drift * t, []
        for side in (-1, 1):
            near, far = x0.copy(), np.full(d, side * math.inf)
            for distance in _WALL_DISTANCES:
                there = np.where(np.isinf(far), x0 + side * distance * scale, near)
                is_inside = is_defined(there)
                near, far = np.where(is_inside, there, near), np.where(is_inside, far, there)
            for _ in range(_BISECTIONS if np.isfinite(far).any() else 0):
                middle = np.where(np.isinf(far), near, (near + far) / 2)
                is_inside = is_defined(middle)
                near, far = np.where(is_inside, middle, near), np.where(is_inside, far, middle)
            walls.append(np.where(np.isinf(far), far, near))
        drift, noise = (each.diagonal() for each in along_axes(0 * x0))
        walls[0] = np.where(
            (x0 > 0) & (noise == 0) & (drift >= 0), np.maximum(walls[0], _OFF_THE_WALL * x0), walls[0]
        )
        return np.array(walls)[..., None] if np.isfinite(walls).any() else None

    def inside(self, x: Array) -> Array:
        """A state that a step has taken past a wall is read on it. To move it there would add to the bias."""
        return x if self.walls is None else np.minimum(np.maximum(x, self.walls[0]), self.walls[1])

    def _correlated(self, dW: Array) -> Array:
        return dW if self.factor is None else self.factor @ dW

    def _diagonal(self, t: float, x: Array) -> Array:
        if self.walk is None:
            return np.asarray(self.process.noise_at(t, x, self._probe) / self._correlated(self._probe))
        rates = self.walk.sigma @ self._probe / self._correlated(self._probe)
        if self.walk.geometric.all():
            return np.asarray(rates * x)
        return np.asarray(rates * self.walk.scale(x) if self.walk.geometric.any() else rates)

    def noise(self, t: float, x: Array, dW: Array) -> Array:
        """σ dW."""
        return (
            self._diagonal(t, x) * self._correlated(dW)
            if self.is_diagonal
            else self.process.noise_at(t, x, dW)
        )

    def z(self, t: float, x: Array, gradient: Array) -> Array:
        if not self.is_diagonal:
            return self.process.z_from_gradient(t, x, gradient)
        z: Array = self._diagonal(t, x) * gradient
        return z if self.factor is None else self.factor.T @ z

    def started(self, t: float, dW: Array) -> Array:
        """States around x0, as far from it as this noise would take them."""
        x = self.x0.repeat(dW.shape[1], axis=1)
        if self.walk is not None:
            return self.walk.moved(x, self.walk.sigma @ dW)
        return self.inside(x + self.noise(t, x, dW))

    def advanced(self, t: float, h: float, x: Array, dW: Array, may_fail: bool = False) -> Array:
        """If it `may_fail`, states that have no value are no error."""
        if (walk := self.walk) is not None:
            if self.is_diagonal and self.factor is None:
                change = walk.sigma.diagonal()[:, None] * dW
            else:
                change = walk.sigma @ dW
            change += h * walk.rates[:, None]
            return walk.moved(x, change)
        here, later = self.inside(x), t + h
        drift = self.process.drift_at(t, here)
        mean = x + h * drift
        if self.is_second_order:
            sigma, dB, root = self._diagonal(t, here), self._correlated(dW), math.sqrt(h)
            above, below = (
                self._diagonal(later, self.inside(mean + side * root * sigma)) for side in (1, -1)
            )
            predicted = mean + sigma * dB
            noise = ((above + below + 2 * sigma) * dB + (above - below) * (dB * dB - h) / root) / 4
        else:
            noise = self.noise(t + h / 2, here, dW)
            predicted = mean + noise
        later_drift = self.process.drift_at(later, self.inside(predicted))
        # A drift may have a pole at T.
        moved: Array = mean + noise + np.where(np.isfinite(later_drift), (later_drift - drift) * (h / 2), 0)
        if not (may_fail or math.isfinite(moved.sum())):
            raise self.equation.origin.error(
                ("drift" if np.isfinite(noise).all() else "diffusion",),
                f"is undefined or overflows at about t = {t:.4g}, where the process goes",
            )
        return moved
