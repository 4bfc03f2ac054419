"""Mild seeded problems with a closed form, all of which a test can ask to solve to one tolerance."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bsdelab import Problem

cdf, pdf = NormalDist().cdf, NormalDist().pdf
Draw = Callable[[float, float], float]


class Known(NamedTuple):
    name: str
    problem: Problem
    Y0: float
    Z0: float | list[float]


def black_scholes(spot: float, strike: float, rate: float, sigma: float, T: float) -> tuple[float, float]:
    """A call's price, and its delta times sigma·spot."""
    spread = sigma * math.sqrt(T)
    d1 = (math.log(spot / strike) + rate * T) / spread + spread / 2
    return spot * cdf(d1) - strike * math.exp(-rate * T) * cdf(d1 - spread), sigma * spot * cdf(d1)


def margrabe(
    first: float, second: float, sigmas: tuple[float, float], rho: float, T: float
) -> tuple[float, list[float]]:
    spread = math.sqrt((sigmas[0] ** 2 + sigmas[1] ** 2 - 2 * rho * sigmas[0] * sigmas[1]) * T)
    d1 = math.log(first / second) / spread + spread / 2
    long, short = first * cdf(d1), second * cdf(d1 - spread)
    return long - short, [
        sigmas[0] * long - rho * sigmas[1] * short,
        -math.sqrt(1 - rho**2) * sigmas[1] * short,
    ]


def _manufactured(
    draw: Draw, drift: str, diffusion: str, sigma_at: Callable[[float], float], x0: float
) -> tuple[Problem, float, float]:
    k, speed, lean = draw(0.5, 2.5), draw(-2, 2), draw(-1, 1)
    shape, value, slope = [
        ("sin({})", math.sin, math.cos),
        ("tanh({})", math.tanh, lambda v: 1 - math.tanh(v) ** 2),
        ("exp(-({})^2/2)", lambda v: math.exp(-v * v / 2), lambda v: -v * math.exp(-v * v / 2)),
    ][int(draw(0, 3))]
    driver = ["-y^3", "sin(y)", "y*z/2", "-y + sqrt(1 + z^2)", "-2*y + cos(z)"][int(draw(0, 5))]
    solution = shape.format(f"{k}*(x - {x0}) + {speed}*t + {lean}")
    problem = Problem(
        T=draw(0.2, 1.5),
        x0=x0,
        drift=drift,
        diffusion=diffusion,
        driver=driver,
        solution=solution,
        manufactured=True,
    )
    return problem, value(lean), k * slope(lean) * sigma_at(x0)


def _brownian(draw: Draw) -> tuple[Problem, float, float]:
    sigma = draw(0.3, 1.5)
    return _manufactured(draw, str(draw(-1, 1)), str(sigma), lambda x: sigma, draw(-3, 3))


def _mean_reverting(draw: Draw) -> tuple[Problem, float, float]:
    sigma = draw(0.3, 0.8)
    diffusion = f"{sigma}*(1 + sin(x)/4)"
    return _manufactured(
        draw, f"-{draw(0.2, 2)}*x", diffusion, lambda x: sigma * (1 + math.sin(x) / 4), draw(-1, 1)
    )


def _market(draw: Draw) -> tuple[float, float, float, float, float]:
    spot = 10 ** draw(0, 2)
    return spot, spot * draw(0.8, 1.25), draw(0, 0.06), draw(0.1, 0.5), draw(0.1, 3)


def _call(draw: Draw) -> tuple[Problem, float, float]:
    spot, strike, rate, sigma, T = market = _market(draw)
    mu = draw(-0.05, 0.15)
    problem = Problem(
        T=T,
        x0=spot,
        drift=f"{mu}*x",
        diffusion=f"{sigma}*x",
        driver=f"-{rate}*y - {(mu - rate) / sigma}*z",
        terminal=f"max(x - {strike}, 0)",
    )
    return problem, *black_scholes(*market)


def _digital(draw: Draw) -> tuple[Problem, float, float]:
    spot, strike, rate, sigma, T = _market(draw)
    problem = Problem(
        T=T, x0=spot, drift=f"{rate}*x", diffusion=f"{sigma}*x", driver=f"-{rate}*y", terminal=f"x > {strike}"
    )
    d2 = (math.log(spot / strike) + (rate - sigma**2 / 2) * T) / (sigma * math.sqrt(T))
    return problem, math.exp(-rate * T) * cdf(d2), math.exp(-rate * T) * pdf(d2) / math.sqrt(T)


def _two_rate_call(draw: Draw) -> tuple[Problem, float, float]:
    """A call is always hedged with borrowed money, so it is priced at the borrowing rate."""
    spot, strike, lending, s, T = _market(draw)
    borrowing, mu = lending + draw(0.01, 0.06), draw(0, 0.1)
    problem = Problem(
        T=T,
        x0=spot,
        parameters={"mu": mu, "s": s, "r": lending, "R": borrowing},
        drift="mu*x",
        diffusion="s*x",
        driver="-r*y - (mu - r)*z/s + (R - r)*max(z/s - y, 0)",
        terminal=f"max(x - {strike}, 0)",
    )
    return problem, *black_scholes(spot, strike, borrowing, s, T)


def _indifference_price(draw: Draw) -> tuple[Problem, float, float]:
    """A quadratic driver and a kink: exp(-aY) is a martingale."""
    a, strike, T = draw(0.3, 1.5), draw(-0.7, 0.7), draw(0.3, 1.5)
    problem = Problem(T=T, x0=0, driver=f"-{a}*z^2/2", terminal=f"max(x - {strike}, 0)")
    above = math.exp(a * strike + a * a * T / 2) * cdf((-strike - a * T) / math.sqrt(T))
    mean = cdf(strike / math.sqrt(T)) + above
    return problem, -math.log(mean) / a, above / mean


def _exchange(draw: Draw) -> tuple[Problem, float, list[float]]:
    first, second, rate, sigma, T = _market(draw)
    other, rho = draw(0.1, 0.4), draw(-0.7, 0.7)
    problem = Problem(
        T=T,
        x0=[first, second],
        drift=[f"{rate}*x1", f"{rate}*x2"],
        diffusion=[[f"{sigma}*x1", 0], [f"{other * rho}*x2", f"{other * math.sqrt(1 - rho**2)}*x2"]],
        driver=f"-{rate}*y",
        terminal="max(x1 - x2, 0)",
    )
    return problem, *margrabe(first, second, (sigma, other), rho, T)


FAMILIES: dict[str, Callable[[Draw], tuple[Problem, float, float | list[float]]]] = {
    "brownian": _brownian,
    "mean-reverting": _mean_reverting,
    "call": _call,
    "digital": _digital,
    "two-rate-call": _two_rate_call,
    "indifference-price": _indifference_price,
    "exchange": _exchange,
}


def generated(family: str, seed: int) -> Known:
    generator = np.random.default_rng([seed, list(FAMILIES).index(family)])
    return Known(f"{family}-{seed}", *FAMILIES[family](lambda low, high: float(generator.uniform(low, high))))
