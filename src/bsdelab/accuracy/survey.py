"""How wide and how fine a grid the problem's data need, read off lines through the chart."""

import math
from collections.abc import Callable

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.grid.tensor import NEEDED_DEPTH, Chart, depth_of, half_width
from bsdelab.problems.equation import Equation

_SAMPLES = 6000
_LINES = 5
_FURTHEST = 40.0
# What the finest sampling leaves of a smooth function is round-off. More than this is a kink.
_KINK = 1e-10


def highest_difference(values: Array, p: int, stride: int = 1) -> Array:
    """δ^2p/4^p along the last axis: about the error of stencils on 2p + 1 points, `stride` apart."""
    values = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(p * stride, p * stride)], mode="symmetric")
    for _ in range(2 * p):
        values = values[..., stride:] - values[..., :-stride]
    difference: Array = np.abs(values) / 4.0**p
    return difference


def scattered(chart: Chart, count: int, radius: float) -> Array:
    """Seeded points ξ, shaped (d, count), within `radius` standard deviations. The first is the origin."""
    d, generator = len(chart.units), np.random.default_rng(0)
    xi = np.array([generator.uniform(*chart.span(axis, radius), 50 * count) for axis in range(d)])
    xi[:, 0] = origin = np.array(chart.origin)
    for _ in range(30):
        too_far = depth_of(chart, xi) > radius
        xi[:, too_far] = (xi[:, too_far] + origin[:, None]) / 2
    return xi[:, :count]


class Lines:
    """Finely sampled lines along one axis: through the origin, and through a few points near it."""

    def __init__(
        self, equation: Equation, chart: Chart, axis: int, radius: float, samples: int = _SAMPLES
    ) -> None:
        self.equation, self.chart, self.axis = equation, chart, axis
        low, high = chart.span(axis, radius)
        self.spacing = (high - low) / samples
        through = scattered(chart, _LINES if equation.d > 1 else 1, 2.0)
        self.xi = np.repeat(through[:, :, None], samples, axis=2)
        self.xi[axis] = low + self.spacing * (np.arange(samples) + 0.5)
        self.depth = depth_of(chart, self.xi)
        self.needed = self.depth <= NEEDED_DEPTH
        self.importance = np.exp(self.depth**2 / -2) * self.needed
        self.importance /= self.importance.sum()

    def size(self, values: Array) -> float:
        return float((self.importance * np.nan_to_num(np.abs(values), posinf=0)).sum(axis=(-2, -1)).max())

    def terminal(self) -> Array:
        T = self.equation.T
        return self.equation.terminal.defined(T, self.chart.points(T, self.xi), self.needed)

    def source(self) -> Array:
        """T·f at several times, with y held at its terminal values and z at a typical one."""
        equation, y = self.equation, self.terminal()
        slope = self.size(np.gradient(y, axis=1)) / self.spacing * self.chart.units[self.axis]
        z = np.full((equation.d, *y.shape), slope / math.sqrt(equation.T))
        # These y and z are no solution, so it is no fault if f is undefined at them.
        found = [equation.driver(t, self.chart.points(t, self.xi), y, z) for t in self._times()]
        return np.array(np.multiply(found, equation.T))

    def coefficients(self) -> list[Array]:
        if self.equation.walk is not None:
            return []
        x = self.chart.points(0.0, self.xi)
        found = [self.equation.coefficients(t, x, self.needed) for t in self._times()]
        # The variance is smooth across a wall where the diffusion is not.
        return [
            *np.array([drift for drift, _ in found]).swapaxes(0, 1),
            *np.array([(sigma**2).sum(axis=1) for _, sigma in found]).swapaxes(0, 1),
        ]

    def _times(self) -> list[float]:
        return [share * self.equation.T for share in (0.03, 0.41, 0.74, 1.0)]

    def roughness(self, values: Array, size: float, weights: Array) -> Callable[[int], float]:
        def at(stride: int) -> float:
            difference = highest_difference(values, half_width(_SAMPLES // stride), stride)
            return float(np.nan_to_num(difference * weights, posinf=0).max()) / (size or 1.0)

        return at

    def has_kink(self, values: Array) -> bool:
        return self.roughness(values, self.size(values), np.exp(self.depth**2 / -4) * self.needed)(1) > _KINK

    def widest_spacing(
        self, values: Array, size: float, weights: Array, accuracy: float, at_most: float
    ) -> float:
        roughness = self.roughness(values, size, weights)
        limit, most = max(accuracy, 4 * roughness(1)), max(int(at_most / self.spacing), 1)
        # Upwards from the finest, since a wave that is far too short can pass for a long one.
        good, bad = 1, most + 1
        while good < most and roughness(trial := min(2 * good + 1, most)) <= limit:
            good = trial
        if good < most:
            bad = min(2 * good + 1, most)
        while bad - good > max(good // 20, 1):
            middle = (good + bad) // 2
            good, bad = (middle, bad) if roughness(middle) <= limit else (good, middle)
        return good * self.spacing


def growth(equation: Equation, chart: Chart, radius: float) -> float:
    """How much further than `radius` the data's tails matter, since they grow."""
    needed = radius
    for axis in range(equation.d):
        near = Lines(equation, chart, axis, NEEDED_DEPTH + 1, samples=200)
        size = max(near.size(near.terminal()), near.size(near.source()))
        reached = radius
        while reached < _FURTHEST:
            lines = Lines(equation, chart, axis, reached + 1, samples=200)
            rim = (lines.depth >= reached - 0.5) & (lines.depth <= reached + 1)
            largest = max(
                np.nan_to_num(np.abs(v[..., rim]), posinf=0).max(initial=0)
                for v in (lines.terminal(), lines.source())
            )
            if largest <= 10 * size * np.exp((reached**2 - radius**2) / 2) or size == 0:
                break
            reached += 0.25 + (reached - radius) / 8
        if reached > radius + 14:
            raise equation.terminal.blame(
                "or the driver grows so fast with x that Y is infinite, or nearly so"
            )
        needed = max(needed, reached)
    return needed - radius
