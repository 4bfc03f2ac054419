"""Steps of X: exact for a walk, of weak order 2 if each coordinate's noise depends on that coordinate alone,
and else of order 1. States are shaped (d, paths). By Strang's splitting, a step has half of its time for
jumps before it and half after it. Their compensator is in its drift.

The scheme of order 2 is Platen's explicit one, from Kloeden and Platen, *Numerical Solution of Stochastic
Differential Equations*.
"""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from bsdelab.arrays import Array
from bsdelab.problems.equation import Equation
from bsdelab.problems.formulas.symbolic import variables
from bsdelab.problems.forward.walk import Walk
from bsdelab.problems.jumps.drawing import Clocks, Drawn, drift_between_jumps, laws_of
from bsdelab.problems.many.shapes import is_diagonal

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
# Whether a jump can reach 0 is tried from these multiples of x0.
_MULTIPLES = (1e-6, 1e-2, 1.0, 1e2)
# A jump lands on a wall if it passes it by less than this share of the way from there to x0.
_ON_THE_WALL = 1e-6


def dot(vectors: Array, other: Array) -> Array:
    """On each path. Both are shaped (d, paths), but the `vectors` may have an axis of unknowns first."""
    return np.asarray(np.einsum("...kn,kn->...n", vectors, other))


class Forward:
    def __init__(self, equation: Equation, has_jumps: bool = True) -> None:
        """Unless it `has_jumps`, X goes without them and without their compensator."""
        self.equation, self.process = equation, equation.process
        self.x0, spec = np.c_[list(equation.x0)], equation.spec
        self.laws = laws_of(equation) if has_jumps else []
        self.walk = self._walk_between_jumps() if self.process.jumps else self.process.walk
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

    def _walk_between_jumps(self) -> Walk | None:
        """None unless X is exact on any steps, with the jumps in any order."""
        if (walk := replace(self.process, jumps=()).walk) is None:
            return None
        mu = walk.mu
        for law in self.laws:
            if (rate := law.source.rate.constant) is None or not law.size.commutes_with(walk.geometric):
                return None
            mu = mu - rate * law.mean(0.0, np.ones(self.x0.shape))[:, 0]
        return Walk(self.process.x0, walk.geometric, mu, walk.sigma)

    def _drift(self, t: float, x: Array) -> Array:
        return drift_between_jumps(self.process, self.laws, t, x)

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
            return self._drift(t, x), self.process.noise_at(t, x, self._probe)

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
        cannot_pass, may_land = (x0 > 0) & (noise == 0) & (drift >= 0), self._may_jump_to_zero(t)
        # A formula such as (x > 0) must see that X has jumped to 0 itself.
        walls[0] = np.where(
            may_land & (np.abs(walls[0]) < _ON_THE_WALL * x0) & is_defined(0 * x0), 0, walls[0]
        )
        walls[0] = np.where(cannot_pass & ~may_land, np.maximum(walls[0], _OFF_THE_WALL * x0), walls[0])
        return np.array(walls)[..., None] if np.isfinite(walls).any() else None

    def _may_jump_to_zero(self, t: float) -> Array:
        """Or beyond it, in each coordinate."""
        found = np.zeros(len(self.x0), dtype=bool)
        for law, multiple in product(self.laws, _MULTIPLES):
            x = multiple * self.x0.repeat(len(law.rule.marks), axis=1)
            found |= (x + law.size.at(t, x, law.rule.marks) <= _OFF_THE_WALL * x).any(axis=1)
        return found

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

    def jumped(self, t: float, h: float | Array, x: Array, clocks: Clocks) -> tuple[Array, list[Drawn]]:
        """After the jumps of a time h around t."""
        moved, drawn = clocks.jumped(t, h, x, self.inside)
        if drawn and self.walls is not None:
            # A state that was past a wall has jumped from that wall.
            landed = self.inside(x) + (moved - x)
            excess = np.abs(landed - (nearest := self.inside(landed)))
            is_beyond = (excess > _ON_THE_WALL * np.abs(nearest - self.x0)).any(axis=0)
            if is_beyond.any() and not clocks.may_fail:
                path = is_beyond.argmax()
                axis = excess[:, path].argmax()
                raise next(each for each in drawn if path in each.paths).law.source.blame(
                    f"takes x{axis + 1} to {landed[axis, path]:.4g} at about t = {t:.4g}, beyond the wall at "
                    f"{nearest[axis, path]:.4g} up to which X's formulas hold"
                )
            moved[:, is_beyond] = np.nan
        return moved, drawn

    def stepped(
        self, t: float, h: float, x: Array, dW: Array, clocks: Clocks, pace: Array | float = 1.0
    ) -> tuple[Array, list[Drawn]]:
        """A whole step, with the jumps of each source. Their clocks may run at another `pace`."""
        if self.walk is not None:
            x, drawn = self.jumped(t + h / 2, pace * h, x, clocks)
            return self.advanced(t, h, x, dW), drawn
        x, early = self.jumped(t + h / 4, pace * h / 2, x, clocks)
        x = self.advanced(t, h, x, dW, clocks.may_fail)
        x, late = self.jumped(t + 3 * h / 4, pace * h / 2, x, clocks)
        return x, list(map(Drawn.joined, early, late))

    def advanced(self, t: float, h: float, x: Array, dW: Array, may_fail: bool = False) -> Array:
        """Between jumps. If it `may_fail`, states that have no value are no error."""
        if (walk := self.walk) is not None:
            if self.is_diagonal and self.factor is None:
                change = walk.sigma.diagonal()[:, None] * dW
            else:
                change = walk.sigma @ dW
            change += h * walk.rates[:, None]
            return walk.moved(x, change)
        here, later = self.inside(x), t + h
        drift = self._drift(t, here)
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
        later_drift = self._drift(later, self.inside(predicted))
        # A drift may have a pole at T.
        moved: Array = mean + noise + np.where(np.isfinite(later_drift), (later_drift - drift) * (h / 2), 0)
        if not (may_fail or math.isfinite(moved.sum())):
            key = "drift" if np.isfinite(noise).all() else "diffusion"
            is_of_jumps = np.isfinite(self.process.drift_at(t, here)).all() and not np.isfinite(drift).all()
            raise self.equation.origin.error(
                ("jumps" if is_of_jumps else key,),
                f"is undefined or overflows at about t = {t:.4g}, where the process goes",
            )
        return moved
