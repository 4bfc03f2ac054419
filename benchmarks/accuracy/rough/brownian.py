"""Expectations of a Brownian motion with a drift and one end, in forms that bear a dominant drift."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from benchmarks.accuracy.family import Array, gauss

Payoff = Callable[[Array], Array]

# The quadratures cover this many standard deviations, beyond which the density is below 1e-31.
_REACH = 12


class Motion(NamedTuple):
    """Its values are discounted at `rate`. The end is at 0, and the motion starts at x ≥ 0."""

    drift: float
    sigma: float
    rate: float

    def spread(self, tau: float) -> float:
        return self.sigma * math.sqrt(tau)

    def layer(self, tau: float) -> float:
        """The width of a boundary layer: σ√τ without a drift, and σ²/2|b| under a dominant one."""
        return 1 / (1 / self.spread(tau) + 2 * abs(self.drift) / self.sigma**2)

    def facing(self, side: int) -> "Motion":
        """The distance to an end that lies above, or below if `side` is -1."""
        return self._replace(drift=-side * self.drift)

    def exponents(self) -> tuple[float, float]:
        """The negative and the positive γ for which exp(γx) is stationary."""
        root = math.sqrt(self.drift**2 + 2 * self.rate * self.sigma**2)
        return (-self.drift - root) / self.sigma**2, (-self.drift + root) / self.sigma**2

    def touch(self, tau: float, x: float) -> float:
        """The value of 1, paid on reaching the end."""
        if x <= 0:
            return 1.0
        speed = math.sqrt(self.drift**2 + 2 * self.rate * self.sigma**2)
        return sum(
            math.exp(exponent * x + log_ndtr((sign * speed * tau - x) / self.spread(tau)))
            for exponent, sign in zip(self.exponents(), (1, -1), strict=True)
        )

    def killed(self, tau: float, x: float, g: Payoff, kinks: Sequence[float] = ()) -> float:
        """The value of g, paid unless the end was reached. A Brownian bridge gives the chance of that."""
        if x <= 0:
            return 0.0
        w, weights = self._nodes(tau, x, kinks)
        survival = -np.expm1(-2 * x * w / self.spread(tau) ** 2)
        return math.exp(-self.rate * tau) * float(self._free(tau, x, w) * survival * g(w) @ weights)

    def reflected(
        self, tau: float, x: float, g: Payoff, kinks: Sequence[float] = (), loss: float = 0.0
    ) -> float:
        """The value of g where u_x = loss × u at the end, by Girsanov's theorem and a line of images."""
        w, weights = self._nodes(tau, x, kinks)
        s, tilt = self.spread(tau), self.drift / self.sigma**2
        k = loss + tilt
        exponent = 2 * tilt * w + loss * (x + w + (k + tilt) * s**2 / 2)
        line = 2 * k * np.exp(exponent + log_ndtr(-(x + w) / s - k * s))
        density = self._free(tau, x, w) * (1 + np.exp(-2 * x * w / s**2)) - line
        return math.exp(-self.rate * tau) * float(density * g(w) @ weights)

    def _free(self, tau: float, x: float, w: Array) -> Array:
        s = self.spread(tau)
        return np.exp(((w - x - self.drift * tau) / s) ** 2 / -2) / (s * math.sqrt(2 * math.pi))

    def _nodes(self, tau: float, x: float, kinks: Sequence[float]) -> tuple[Array, Array]:
        mean, reach = max(x + self.drift * tau, 0), _REACH * self.spread(tau)
        in_layer = self.layer(tau) * 2.0 ** np.arange(6)
        return gauss(max(mean - reach, 0), mean + reach, [*kinks, *in_layer])
