"""Coefficients that jump or have a kink in x."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from benchmarks.accuracy.family import Array, Draw, gauss, typed
from benchmarks.accuracy.rough.brownian import Motion, Payoff
from benchmarks.accuracy.rough.known import ANY, Rough, distance, keys


def payoff(draw: Draw, strike: float, scale: float) -> tuple[str, Payoff]:
    return draw.pick(
        (f"max(x - {strike}, 0)", lambda x: np.maximum(x - strike, 0)),
        (f"abs(x - {strike})", lambda x: abs(x - strike)),
        (f"1*(x > {strike})", lambda x: 1.0 * (x > strike)),
        (f"2 + sin((x - {strike})/{scale})", lambda x: 2 + np.sin((x - strike) / scale)),
    )


def skew(motion: Motion, up: float, g: Payoff, kink: float) -> Callable[[float, float], float]:
    """|X| is the reflected motion, and each of its excursions is positive with the probability `up`."""

    def mixed(w: Array) -> Array:
        return up * g(w) + (1 - up) * g(-w)

    def u(tau: float, x: float) -> float:
        side = math.copysign(1, x)
        first_excursion = motion.killed(tau, abs(x), lambda w: g(side * w) - mixed(w), [abs(kink)])
        return motion.reflected(tau, abs(x), mixed, [abs(kink)]) + first_excursion

    return u


def oscillating_value(
    level: float, below: float, above: float, rate: float, g: Payoff, strike: float
) -> Callable[[float, float], float]:
    """With a σ for each side of the level, (X - level)/σ is a skew Brownian motion."""

    def scaled(x: float) -> float:
        return (x - level) / (above if x > level else below)

    def in_scaled(w: Array) -> Array:
        return g(level + w * np.where(w > 0, above, below))

    value = skew(Motion(0, 1, rate), below / (below + above), in_scaled, scaled(strike))
    return lambda tau, x: value(tau, scaled(x))


def oscillating(draw: Draw, functions: tuple[str, ...] = ()) -> Rough:
    T, r, level, below = draw.log(0.1, 10), draw(0, 0.1), draw.pick(0, draw(-3, 3)), draw.log(0.1, 3)
    above = typed(below * draw.log(1.2, 20) ** draw.pick(1, -1))
    spread = typed(min(below, above) * math.sqrt(T))
    x0, strike = (typed(level + spread * draw.pick(0, draw(-1, 1), draw(-1, 1)), 5) for _ in range(2))
    terminal, g = payoff(draw, strike, typed(max(below, above) * math.sqrt(T)))
    diffusion = f"{below} + ({above} - {below})*(x > {level})"
    problem = keys(T, x0, diffusion=diffusion, driver=f"-{r}*y", terminal=terminal)
    u = oscillating_value(level, below, above, r, g, strike)
    return Rough(problem, u, spread, [level], functions=functions)


def bang_bang(draw: Draw, direction: int, functions: tuple[str, ...] = ()) -> Rough:
    """The drift points away from a level, or towards it if `direction` is -1."""
    T, r, level, sigma = draw.log(0.1, 10), draw(0, 0.1), draw.pick(0, draw(-3, 3)), draw.log(0.1, 2)
    motion = Motion(typed(direction * draw.log(*ANY) * sigma / math.sqrt(T)), sigma, r)
    layer, reach = motion.layer(T), motion.spread(T) + abs(motion.drift) * T
    x0 = typed(level + draw(-1, 1) * (2 * layer if direction == 1 else reach), 6)
    strike = typed(level + layer * draw(-1, 1), 6)
    terminal, g = payoff(draw, strike, typed(reach))
    problem = keys(T, x0, diffusion=f"{sigma}", driver=f"-{r}*y", terminal=terminal)
    problem["drift"] = f"{motion.drift}*sign(x - {level})"
    value = skew(motion, 0.5, lambda w: g(level + w), strike - level)
    return Rough(problem, lambda tau, x: value(tau, x - level), layer, [level], functions=functions)


def kinked_diffusion(draw: Draw, functions: tuple[str, ...] = ()) -> Rough:
    """Under σ(1 + a|x|), the process sign(X) log(1 + a|X|)/a has a bang-bang drift."""
    T, r, sigma = draw.log(0.1, 5), draw(0, 0.1), draw.log(0.1, 2)
    spread = typed(sigma * math.sqrt(T))
    a, x0, strike = typed(draw.log(0.1, 1) / spread), typed(spread * draw(-1, 1)), typed(spread * draw(-1, 1))
    terminal, g = draw.pick(
        (f"max(x - {strike}, 0)", lambda x: np.maximum(x - strike, 0)),
        (f"1*(x > {strike})", lambda x: 1.0 * (x > strike)),
    )

    def scaled(x: float) -> float:
        return math.copysign(math.log1p(a * abs(x)) / a, x)

    motion = Motion(-a * sigma**2 / 2, sigma, r)
    value = skew(motion, 0.5, lambda w: g(np.sign(w) * np.expm1(a * abs(w)) / a), scaled(strike))
    problem = keys(T, x0, diffusion=f"{sigma}*(1 + {a}*abs(x))", driver=f"-{r}*y", terminal=terminal)
    return Rough(problem, lambda tau, x: value(tau, scaled(x)), spread / 2, [0], functions=functions)


def occupation(draw: Draw) -> Rough:
    """A coupon accrues while X is above a level."""
    T, r, sigma = draw.log(0.1, 10), draw(0, 0.1), draw.log(0.1, 2)
    motion = Motion(typed(draw.pick(1, -1) * draw.log(*ANY) * sigma / math.sqrt(T)), sigma, r)
    level = typed(distance(draw, motion, T, 1) / 2)

    def u(tau: float, x: float) -> float:
        roots, weights = gauss(0, math.sqrt(tau), math.sqrt(tau) * 0.5 ** np.arange(5, 30))
        above = ndtr((x - level + motion.drift * roots**2) / (sigma * roots))
        return float(np.exp(-r * roots**2) * above * 2 * roots @ weights)

    problem = keys(T, 0, drift=f"{motion.drift}", diffusion=f"{sigma}", terminal="0")
    return Rough(problem | {"driver": f"(x > {level}) - {r}*y"}, u, motion.layer(T), [level])
