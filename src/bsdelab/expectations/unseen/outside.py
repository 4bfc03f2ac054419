"""A bound on what the data beyond a grid can do to Y0.

Runs that agree prove nothing about data that none of them holds, and a driver carries values from much
further than X goes. Let the data at a distance D, in standard deviations, exceed a base value by Δ. With
w(x) = log(1 + (exp(γΔ) - 1) exp(-k (D - x)))/γ moving inwards fast enough to be a supersolution, the
comparison principle bounds the effect at x0 by w at t = 0. The least over k and γ is Chernoff's bound for a
linear driver, and as sharp for a quadratic one and for a reaction front. The driver is read along the
straight path to the edge, so where it depends on t or x the bound is an estimate.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from itertools import product

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.expectations.charts import Chart
from bsdelab.expectations.method import Direction
from bsdelab.problems.equation import Equation, InZ

# Bands of distance, narrow where radii usually fall. The last is the furthest that a grid can reach.
BANDS = np.concatenate([np.arange(3, 12, 0.5), np.geomspace(12, 500, 28)])
# A space from x0 serves starting points within this many standard deviations.
NEAR = 3.0
# One level of the width multiplies a space's radius by this.
WIDER = 1.15
# The space that checks a named scheme reaches so many standard deviations further.
CHECK_WIDENING = 0.7
WIDTH = Direction(
    "the width", "data far from x0 decide the value; check that it is finite, or cap the growth in x"
)
# The data are read at so many distances in each band.
_SAMPLES_A_BAND = 24
# The nearest sample within this share of a band's extreme stands for it.
_CLOSE = 0.02
# The driver is read at these shares of the path to the edge: the midpoints of its thirds.
_PATH = np.array([1, 3, 5]) / 6
# It is read at these shares of Δ. The first is for a front, whose speed is set by its leading edge.
_HEIGHTS = np.array([1e-6, 0.1, 0.5, 1.0])
# These shares of the best k for a Brownian motion are tried. A drift in the driver calls for less.
DECAYS = np.array([1.0, 0.8, 0.55, 0.3, 0.1, 0.02])
# Data count as fetched by the driver if they may do so many times more than by diffusion alone.
_FETCHED = 1e3
# A source counts for this share of T: getting there takes time, and a quadratic one averages to a third.
_STAY = 1 / 3


class Outside:
    """Along rays from x0: the axes, and up to d = 3 the diagonals."""

    # For an unknown of a system: (height, slope, its own gain) ↦ what it may gain together with the others.
    joint_gain: Callable[[Array, Array, Callable[..., Array]], Array] | None = None

    def __init__(self, equation: Equation, chart: Chart) -> None:
        self.equation, self.chart, d, T = equation, chart, equation.d, equation.T
        rays = np.array([ray for ray in product((-1, 0, 1), repeat=min(d, 3)) if any(ray)], dtype=float)
        rays = rays if d <= 3 else np.concatenate([np.eye(d), -np.eye(d), np.outer([1, -1], np.ones(d))])
        self.rays = (rays / np.linalg.norm(rays, axis=1, keepdims=True)).T
        near = np.linspace(-3, 3, 13)
        weights = np.exp(near**2 / -2)
        values = np.nan_to_num(self.terminal(self.points(T, self._xi(near))), posinf=0, neginf=0)
        self.base = float((values @ weights).mean() / weights.sum())
        distances = np.linspace(BANDS[:-1], BANDS[1:], _SAMPLES_A_BAND, axis=1)
        data = self._data(distances.ravel()).reshape(-1, *distances.shape)
        self.inner = data[..., 0]
        # Shaped (2, rays, bands): the nearest sample that comes close to each of a band's two extremes.
        signed = np.array([-data, data])
        extremes = np.fmax.reduce(signed, axis=3, keepdims=True)
        nearest = (signed >= extremes - _CLOSE * np.abs(extremes)).argmax(axis=3)
        self.excess = np.take_along_axis(data[None], nearest[..., None], 3)[..., 0]
        self.distance = distances[np.arange(len(distances)), nearest]
        self._effects: dict[float, Array] = {}

    def points(self, t: float, xi: Points) -> Points:
        return self.chart.points(t, xi)

    def terminal(self, x: Points) -> Array:
        return self.equation.terminal(self.equation.T, x)

    def _xi(self, distances: Array) -> list[Array]:
        return [self.chart.at_depth(axis, np.outer(part, distances)) for axis, part in enumerate(self.rays)]

    def _data(self, distances: Array) -> Array:
        equation, T, xi = self.equation, self.equation.T, self._xi(np.append(0, distances))
        data = self.terminal(self.points(T, xi)) - self.base
        if equation.conditions:
            met = equation.conditions.without_noise(data + self.base, lambda t: self.points(t, xi))
            # What they add at x0 too, as a coupon does, is no news from afar.
            added = met - self.base - data
            added -= np.nan_to_num(added[:, :1])
            data = np.where(np.abs(data + added) > np.abs(data), data + added, data)
        # A manufactured source only cancels L u, however large both may be.
        if equation.driver.depends_on("x") and not equation.spec.manufactured:
            y = np.where(np.isfinite(data), data, 0) + self.base
            near = [np.broadcast_to(each[:, :1], each.shape) for each in xi]
            changes = [self._change(t, xi, y) - self._change(t, near, y) for t in (T * _PATH).tolist()]
            sources = np.nan_to_num(changes, posinf=0, neginf=0)
            data += np.take_along_axis(sources, np.abs(sources).argmax(axis=0)[None], 0)[0]
        return np.where(np.isfinite(data), data, np.nan)[:, 1:]

    def _change(self, t: float, xi: Points, y: Array) -> Array:
        """What the driver alone does to y during a stay at these places. Damping limits that."""
        stay, z = _STAY * self.equation.T, np.zeros((self.equation.d, *y.shape))
        f, slope = self.equation.driver.with_slope_at(t, self.points(t, xi))(y, z)
        return np.asarray(stay * f / (1 - stay * np.fmin(slope, 0)) + 0 * y)

    def in_y_and_z(self, radius: float, Y0: float, only_fetched: bool = False) -> Array:
        """The effect falls off as a normal density, so its slope is `radius` times itself."""
        return np.asarray(
            self.beyond(radius, Y0, only_fetched) * np.array([1, radius / math.sqrt(self.equation.T)])
        )

    def beyond(self, radius: float, Y0: float | None = None, only_fetched: bool = False) -> float:
        """Of what differs from the data at the edge, which the grid takes to go on for ever."""
        effects = self._effect(self.base)
        if Y0 is not None and not self.equation.is_linear:
            effects = np.maximum(effects, self._effect(float(f"{Y0:.2g}")))
        if only_fetched:
            by_diffusion = np.abs(self.excess) * np.exp(self.distance**2 / -2)
            effects = effects * (effects > _FETCHED * by_diffusion)
        band = min(max(int(np.searchsorted(BANDS, radius, "right")) - 1, 0), len(BANDS) - 2)
        # The share of each band's excess that the value at the edge does not stand for already.
        news = np.minimum(np.abs(1 - self.inner[:, band, None] / self.excess[..., band:]), 1)
        return float(np.nan_to_num(effects[..., band:] * news).max())

    @property
    def from_afar(self) -> float:
        """About the most that distant data make up of Y0.

        A loose bound is cut down to the data themselves.
        """
        return min(self.beyond(NEAR), self.greatest_within(BANDS[-1]))

    def greatest_within(self, radius: float) -> float:
        return float(np.nan_to_num(np.abs(self.excess[self.distance <= radius])).max(initial=0))

    def radius_for(self, error: float, least: float) -> float:
        """inf if none will do."""
        radii = (radius for radius in (least, *BANDS[:-2].tolist()) if radius >= least)
        return next((radius for radius in radii if self.beyond(radius) <= error), math.inf)

    @property
    def grows_without_bound(self) -> bool:
        """Whether the furthest data that do not overflow count the most, and for more than those nearby."""
        effects = self._effect(self.base).max(axis=(0, 1))
        last = np.flatnonzero(np.isfinite(self.excess).all(axis=(0, 1))).max(initial=0)
        return bool(effects[last:].max() >= effects.max() > 1e6 * effects[0] > 0)

    @cached_property
    def path(self) -> list[tuple[float, Points]]:
        """(t, ξ) on the way to each band of each ray."""
        # Far out the driver may mean nothing, as a fit or a guard does.
        equation, along = self.equation, np.minimum(BANDS[:-1], BANDS[len(BANDS) // 2])
        is_steady = equation.process.walk is not None and not equation.driver.depends_on("tx")
        shares = (_PATH[:1] if is_steady and self.joint_gain is None else _PATH).tolist()
        return [(share * equation.T, self._xi(share * along)) for share in shares]

    def unit_z(self, t: float, xi: Points) -> Array:
        """The direction of the z of data that fall towards x0 along each ray. Shaped (d, rays, bands)."""
        z = np.einsum("kjrb,kr->jrb", self.chart.noise(t, xi), self.rays / np.c_[self.chart.units])
        return np.asarray(np.nan_to_num(z / np.linalg.norm(z, axis=0)))

    def _gain(self, base: float, sign: Array, height: Array, slope: Array, following: Array | None) -> Array:
        """T times the mean change in f, for y raised by `height` and falling towards x0 at `slope`."""
        equation = self.equation
        inputs = {} if following is None or not len(following) else {"following": following}
        total = np.zeros(shape := np.broadcast_shapes(height.shape, slope.shape))
        # A flat state, which the bound starts from, is no state for a driver that is singular at z = 0.
        path = [] if equation.in_z is InZ.SINGULAR else self.path
        for t, xi in path:
            x = [np.broadcast_to(each[..., None, None], shape) for each in self.points(t, xi)]
            z, y = self.unit_z(t, xi)[:, None, ..., None, None], np.full(shape, base)
            z = z * np.broadcast_to(sign * slope, shape) / math.sqrt(equation.T)
            raised = equation.driver(t, x, y + sign * height, z, **inputs)
            change = raised - equation.driver(t, x, y, np.zeros((equation.d, *shape)))
            # A small height is lost in the round-off of the two.
            total = total + np.where(np.abs(change) > 1e-13 * np.abs(raised), sign * change, 0)
        return np.nan_to_num(total * equation.T / len(self.path), posinf=1e300)

    def _effect(self, base: float) -> Array:
        """Shaped (2, rays, bands). Within, the axes are path, extreme, ray, band, decay and height."""
        if base in self._effects:
            return self._effects[base]
        equation = self.equation
        excess = np.nan_to_num(self.excess)[..., None, None]
        sign, size, D = np.sign(excess), np.abs(excess) + 1e-300, self.distance[..., None, None]
        k, w = D * DECAYS[:, None], size * (_HEIGHTS[-1:] if equation.is_linear else _HEIGHTS)

        def gain(height: Array, slope: Array) -> Array:
            own = partial(self._gain, base, sign, height, slope)
            return own(None) if self.joint_gain is None else self.joint_gain(height, slope, own)

        # w = Δ exp(-k (D - x) + (k²/2 + rate)(1 - t/T)) is a supersolution if gain ≤ rate·w.
        rate = (np.maximum(gain(w, k * w), 0) / w).max(axis=-1, keepdims=True)
        exponent = (k * k / 2 - k * D + rate).min(axis=-2, keepdims=True)
        # Data that get to x0 whole do as much as data there would, which is taken to be at most e times Δ.
        effect = np.exp(np.log(size) + np.minimum(exponent, rate[..., -1:, :].clip(0, 1)))
        if equation.is_curved_in_z:
            # With γ = ∂²f/∂z², exp(γw) - 1 obeys that linear bound. The slope of w is then k times m.
            steep = size / D
            gamma = (gain(0 * size, 2 * steep) - 2 * gain(0 * size, steep)) / steep**2
            gamma = np.where(gamma * size > 1e-3, gamma, np.nan)
            m = -np.expm1(-gamma * w) / gamma
            rate = np.maximum(gain(w, k * m) / m - gamma * k * k * m / 2, 0).max(axis=-1, keepdims=True)
            exponent = (k * k / 2 - k * D + rate).min(axis=-2, keepdims=True)
            lifted = gamma * size + np.log(-np.expm1(-gamma * size)) + exponent
            effect = np.fmin(effect, np.logaddexp(0, lifted) / gamma)
        self._effects[base] = effect[..., 0, 0] * (sign[..., 0, 0] != 0)
        return self._effects[base]
