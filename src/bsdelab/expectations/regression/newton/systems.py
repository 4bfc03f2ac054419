"""The Newton step of a system. y is shaped (unknowns, paths), and z (unknowns, d, paths).

Around the fit, A = ∂f/∂y and each B_k = ∂f/∂z_k are matrices. W drifts by b, the mean of the diagonals of the
B_k. What is left of them cannot be a drift, and weighs the paths. Over one step,

    Y = ∫ exp(As) ds (f - Aỹ - b·z̃) + exp(Ah) (Y' - z̃ ΔW) + Σ_k (B_k - b_k) ΔW_k (Y' - z̃ ΔW - ỹ).
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.regression.forward import Forward, dot
from bsdelab.expectations.regression.jumps import StepJumps, hidden_variance
from bsdelab.expectations.regression.newton.conditions import Rule, applied, system_rules_at
from bsdelab.expectations.regression.newton.curvature import SNAPSHOT_PATHS, Snapshot, snapshot_spans
from bsdelab.expectations.regression.newton.fit import Fit, driver_on, fits_at, slopes_in_z, terminal_on
from bsdelab.expectations.regression.newton.paths import integrated_growth
from bsdelab.expectations.regression.newton.times import Step
from bsdelab.problems.jumps.drawing import Clocks
from bsdelab.problems.systems.system import System

# Taylor's series gives exp(Ah) from a step on which the norm of Ah is at most this.
_TAYLOR_REACH = 0.25
# So many of its terms leave far less than the error of the steps.
_TAYLOR_TERMS = 6
# Past this ∫|B - b|² dt, the weights are so uneven that the paths' variance says nothing of their error.
_MOST_WEIGHTING = 4.0
# The driver is read to either side of the fit along so many choices of signs.
_DIRECTIONS = 4
# No correction is made for its curvature, so that counts so many times.
_MARGIN = 2.0


def _times(matrix: Array, y: Array) -> Array:
    """A matrix with two axes is a diagonal one."""
    return np.asarray(matrix * y if matrix.ndim == 2 else np.einsum("ijn,...jn->...in", matrix, y))


def _exponentials(A: Array, h: float) -> tuple[Array, Array]:
    """exp(Ah/2), and the integral of exp(As) from 0 to h."""
    if A.ndim == 2:
        return np.exp(A * (h / 2)), integrated_growth(A, h)
    halvings = max(math.ceil(math.log2(np.abs(A).sum(axis=1).max() * h / _TAYLOR_REACH + 1e-300)), 1)
    scaled, identity = np.moveaxis(A, 2, 0) * (h / 2**halvings), np.eye(len(A))
    integral = identity + 0 * scaled
    for k in range(_TAYLOR_TERMS, 1, -1):
        integral = identity + scaled @ integral / k
    half = growth = identity + scaled @ integral
    for _ in range(halvings):
        half, growth, integral = growth, growth @ growth, (integral + growth @ integral) / 2
    return np.moveaxis(half, 0, 2), np.moveaxis(integral * h, 0, 2)


class _Taken(NamedTuple):
    gain: Array
    # z̃ ΔW, with what the jumps add.
    martingale: Array
    half_growth: Array
    # Σ_k (B_k - b_k) ΔW_k
    weighting: Array | None
    rules: list[Rule]
    y: Array
    # The likelihood ratio of the jumps.
    ratio: Array | float

    def growth(self, later: Array) -> Array:
        return _times(self.half_growth, _times(self.half_growth, self.ratio * later))


class SystemPaths:
    """As `Paths`, whose martingale is of the first order or left out."""

    def __init__(
        self,
        forward: Forward,
        fits: Sequence[Fit],
        steps: Sequence[Step],
        count: int,
        clocks: Clocks,
        order: int,
        keeps_snapshots: bool = False,
    ) -> None:
        assert isinstance(forward.equation, System)
        self.forward, self.system, self.fits, self.steps = forward, forward.equation, fits, steps
        self.order, self.x, self.taken = min(order, 1), forward.x0.repeat(count, axis=1), list[_Taken]()
        self.clocks, self.hidden_variances = clocks, np.zeros(len(fits))
        self.along_push, self.weighting, self.snapshots = np.zeros(count), 0.0, list[Snapshot]()
        self._open: tuple[Array, Array | None, Array] | None = None
        self._spans = snapshot_spans(steps) if keeps_snapshots else {}
        # How Y0 changes with each unknown at the present time. Its first axis is that unknown.
        self._discount = np.eye(len(fits))[..., None] * np.ones(min(count, SNAPSHOT_PATHS))
        self._values: dict[bool, Array] = {}

    def advance(self, dW: Array) -> None:
        forward, index = self.forward, len(self.taken)
        step, x = self.steps[index], forward.inside(self.x)
        y, z = fits_at(self.fits, index, len(self.steps), forward, step.t, x)
        f, A = self.system.driver.with_slope_at(step.t, x)(y, z)
        if not math.isfinite(f.sum() + A.sum()):
            f, A = driver_on(forward, step.t, x, y, z), np.nan_to_num(A, posinf=0, neginf=0)
        b, weighting = self._pushes(step, x, y, z, dW)

        def source(A: Array, b: Array | None) -> Array:
            return np.asarray(f - _times(A, y) - (0 if b is None else dot(z, b)))

        if self._open is not None:
            self.taken[-1].gain[...] += _times(self._open[2], source(*self._open[:2]))
        half_growth, integral = _exponentials(A, step.h)
        integral = integral / (1 if step.ends_period else 2)
        if index == 0:
            self.first_z = self.order * _times(half_growth[..., :1], z[..., :1].swapaxes(0, 1))[..., 0].T
            self.first_increment = dW
        is_fitted = self.fits[0].has_level_at(index, len(self.steps))
        rules = system_rules_at(self.system, step, x, y, is_fitted) if self.system.conditions else []
        martingale = self.order * dot(z, dW)
        pushed = dW if b is None else dW + step.h * b
        self.x, jumps = StepJumps.taken(forward, step.t, step.h, self.x, pushed, self.clocks)
        ratio = jumps.ratio
        if self.order and jumps.drawn:
            martingale += jumps.martingales([fit.level_for(index, len(self.steps)) for fit in self.fits], x)
            martingale = ratio * martingale + (ratio - 1) * _times(half_growth, y)
        self.taken.append(
            _Taken(_times(integral, source(A, b)), martingale, half_growth, weighting, rules, y, ratio)
        )
        self._open = None if step.ends_period else (A, b, ratio * integral)
        if self._spans:
            self._set_aside(index, x, y, z, half_growth)

    def _pushes(
        self, step: Step, x: Array, y: Array, z: Array, dW: Array
    ) -> tuple[Array | None, Array | None]:
        """b, and the step's `weighting`."""
        if not self.system.driver.depends_on("z"):
            return None, None
        b, B = slopes_in_z(self.system, step.t, x, y, z)
        left = B - (b[:, None] if B.ndim == 3 else np.einsum("kn,ij->kijn", b, np.eye(len(y))))
        # One unknown's Z in another's driver, with none in return, is a source and no drift.
        squares = left**2 if B.ndim == 3 else np.abs(left * left.swapaxes(1, 2)).sum(axis=2)
        self.weighting += step.h * float(squares.sum(axis=0).mean(axis=1).max())
        return b, np.einsum("k...n,kn->...n", left, dW)

    def _set_aside(self, index: int, x: Array, y: Array, z: Array, half_growth: Array) -> None:
        few, discount = slice(SNAPSHOT_PATHS), self._discount
        if (span := self._spans.get(index)) is not None:
            x, y, z = (each[..., few].copy() for each in (x, y, z))
            self.snapshots.append(Snapshot(self.steps[index].t, span, discount, x, y, z, push=None))
        transposed = half_growth[..., few] if half_growth.ndim == 2 else half_growth[..., few].swapaxes(0, 1)
        self._discount = _times(transposed, _times(transposed, discount.swapaxes(0, 1))).swapaxes(0, 1)

    def values(self, finer: "SystemPaths | None" = None) -> Array:
        """Shaped (3, unknowns, paths), as those of `Paths`."""
        if (finer is None) not in self._values:
            self._values[finer is None] = self._backwards(finer)
        return self._values[finer is None]

    def _backwards(self, finer: "SystemPaths | None") -> Array:
        g = terminal_on(self.system, self.forward.inside(self.x))
        passes = np.array([g] * (3 if self.system.conditions else 1))
        errors = []
        for index, taken in reversed([*enumerate(self.taken)]):
            hedge = _times(taken.half_growth, taken.martingale)
            if finer is not None:
                first, second = finer.taken[2 * index : 2 * index + 2]
                hedge = _times(first.half_growth, first.martingale)
                hedge += first.growth(_times(second.half_growth, second.martingale))
            weighted = (
                0
                if taken.weighting is None
                else _times(taken.weighting, taken.ratio * passes - taken.martingale - taken.y)
            )
            passes = taken.gain - hedge + taken.growth(passes) + weighted
            if self._spans and self.forward.laws:
                errors.append(passes[0] - taken.y)
            passes = applied(taken.rules, passes)
        if errors:
            self.hidden_variances = hidden_variance(errors[::-1], [each.ratio for each in self.taken])
        return np.broadcast_to(passes, (3, *g.shape))

    def of_unknown(self, k: int) -> "_OfUnknown":
        return _OfUnknown(self, k)


class _OfUnknown:
    """What a tally reads of one unknown."""

    def __init__(self, paths: SystemPaths, k: int) -> None:
        self.paths, self.k, self.first_z = paths, k, paths.first_z[k]
        self.forward, self.x, self.steps, self.order = paths.forward, paths.x, paths.steps, paths.order
        self.first_increment, self.along_push = paths.first_increment, paths.along_push

    @property
    def hidden_variance(self) -> float:
        return float(self.paths.hidden_variances[self.k])

    def values(self, finer: "_OfUnknown | None" = None) -> tuple[Array, list[Snapshot]]:
        values = self.paths.values(finer.paths if finer else None)[:, self.k]
        return values if self.paths.weighting <= _MOST_WEIGHTING else values + math.nan, self.paths.snapshots


def remainders(system: System, snapshots: Sequence[Snapshot], variances: Array) -> Array:
    """About the most that the drivers' curvature adds to each Y0. See `curvature`."""
    found = np.zeros((_DIRECTIONS, len(variances)))
    if system.is_linear or not snapshots:
        return np.asarray(found[0])
    generator = np.random.default_rng(0)
    time = sum(each.span * (each.discount**2).sum(axis=0).mean(axis=1) for each in snapshots)
    in_y, in_z = np.sqrt(variances)[:, None], np.sqrt(variances / time)[:, None, None]
    for t, span, discount, x, y, z, *_ in snapshots:
        f = partial(system.driver, t, x)
        centre = f(y, z)
        for k in range(_DIRECTIONS):
            # At first the errors of the unknowns go together, and then by chance.
            signs = generator.choice([-1, 1], (2, len(y), 1)) if k > 1 else np.ones((2, len(y), 1))
            direction = generator.choice([-1, 1], z.shape[1:]) * (z if k % 2 else np.ones(z.shape))
            change = direction * (
                in_z * signs[0, ..., None] / (np.linalg.norm(direction, axis=1, keepdims=True) + 1e-300)
            )
            ahead, behind = (f(y + side * signs[1] * in_y, z + side * change) for side in (1, -1))
            bend = np.abs(np.nan_to_num((ahead + behind) / 2 - centre, posinf=0, neginf=0))
            found[k] += span * np.einsum("jin,jn->i", np.abs(discount), bend) / bend.shape[1]
    return np.asarray(_MARGIN * found.max(axis=0))
