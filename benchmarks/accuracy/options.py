"""Options on one asset, and optimal consumption."""

import math

import numpy as np
from scipy.special import ndtr
from scipy.stats import ncx2

from benchmarks.accuracy.family import (
    KINKED,
    SMOOTH,
    Draw,
    Solved,
    annuity,
    keys,
    normal_call,
    typed,
)
from benchmarks.accuracy.family import lognormal_call as call
from benchmarks.accuracy.family import lognormal_digital as digital

# Each with its mean, from the forward F, the standard deviation s of log X, and the strikes K and K + w.
_PAYOFFS = {
    "call": ("max(x - K, 0)", lambda F, s, K, w: call(F, s, K)),
    "put": ("max(K - x, 0)", lambda F, s, K, w: call(F, s, K, -1)),
    "straddle": ("abs(x - K)", lambda F, s, K, w: call(F, s, K) + call(F, s, K, -1)),
    "digital": ("(x > K)", lambda F, s, K, w: digital(F, s, K)),
    "range": ("(x > K)*(x < K + w)", lambda F, s, K, w: digital(F, s, K) - digital(F, s, K + w)),
    "spread": ("min(max(x - K, 0), w)", lambda F, s, K, w: call(F, s, K) - call(F, s, K + w)),
    "butterfly": (
        "max(x - K, 0) - 2*max(x - K - w/2, 0) + max(x - K - w, 0)",
        lambda F, s, K, w: call(F, s, K) - 2 * call(F, s, K + w / 2) + call(F, s, K + w),
    ),
}


def black_scholes(
    draw: Draw,
    payoffs: tuple[str, ...],
    spreads: tuple[float, float] = (0.003, 1.0),
    moneyness: tuple[float, float] = (-2, 2),
) -> Solved:
    """Half of them have the real-world drift, and the market price of risk in the driver."""
    spread, x0, r = draw.log(*spreads), draw.log(0.01, 1e6), draw(-0.01, 0.08)
    sigma = draw.log(max(0.05, spread / math.sqrt(30)), max(0.6, spread))
    T, name = typed((spread / sigma) ** 2), draw.pick(*payoffs)
    away = draw(*moneyness)
    K = typed(x0 * math.exp(r * T + spread * away), 6)
    w, (terminal, mean) = typed(K * spread * draw.log(0.02, 2)), _PAYOFFS[name]
    drift, driver = draw.pick(("r*x", "-r*y"), ("(r + theta*sigma)*x", "-r*y - theta*z"))
    problem = keys(
        T, x0, drift, "sigma*x", driver, terminal, r=r, sigma=sigma, K=K, w=w, theta=draw(-0.2, 0.5)
    )

    def u(tau: float, x: float) -> float:
        return math.exp(-r * tau) * mean(x * math.exp(r * tau), sigma * math.sqrt(tau), K, w)

    cancelling = 1 + 0.1 / spread if name in ("digital", "range") else max(x0, K)
    cancelling *= 40 * ndtr(-away) if name in ("call", "digital") else 4
    return Solved(problem, u, x0 * min(spread, 0.5), KINKED, cancelling)


def power(draw: Draw) -> Solved:
    p, r, sigma = draw.pick(-2, -1, 0.5, 2, 3, 4, 5), draw(0, 0.06), draw.log(0.1, 0.8)
    T, x0 = typed(min(30, (draw.log(0.3, 4.5) / (p * sigma)) ** 2)), draw.log(0.1, 100)
    growth = (p - 1) * (r + p * sigma**2 / 2)
    problem = keys(T, x0, "r*x", "sigma*x", "-r*y", "x^p", r=r, sigma=sigma, p=p)
    return Solved(problem, lambda tau, x: x**p * math.exp(growth * tau), x0 / 4)


def term_structure(draw: Draw) -> Solved:
    """A sloping rate, under a volatility that rises to expiry, jumps on a date or is that of a peg."""
    T, x0, r, sigma = draw.log(0.1, 20), draw.log(1, 1e4), draw(0, 0.05), draw.log(0.1, 0.8)
    b, k, date = typed(draw(0, 0.04) / T), typed(draw.log(0.5, 15) / T), typed(T * draw(0.1, 0.9))
    diffusion, variance = draw.pick(
        ("sigma*exp(-k*(T - t))*x", lambda tau: annuity(2 * k, tau)),
        ("sigma*(t > date)*x", lambda tau: min(tau, T - date)),
        ("sigma*(1 - (t > date)/2)*x", lambda tau: tau - 0.75 * min(tau, T - date)),
        ("sigma*x/200", lambda tau: tau / 200**2),
    )

    def growth(tau: float) -> float:
        return math.exp(r * tau + b * tau * (T - tau / 2))

    def u(tau: float, x: float) -> float:
        return mean(x * growth(tau), sigma * math.sqrt(variance(tau)), K, 0) / growth(tau)

    spread, name = sigma * math.sqrt(variance(T)), draw.pick("call", "put", "digital")
    K, (terminal, mean) = typed(x0 * growth(T) * math.exp(spread * draw(-1, 1)), 7), _PAYOFFS[name]
    parameters = {"r": r, "b": b, "sigma": sigma, "k": k, "date": date, "K": K}
    problem = keys(T, x0, "(r + b*t)*x", diffusion, "-(r + b*t)*y", terminal, **parameters)
    return Solved(problem, u, x0 * min(spread, 0.5), KINKED, 1 / spread if name == "digital" else x0)


def two_rates(draw: Draw) -> Solved:
    """The hedge of a call always borrows, and that of a put always lends."""
    T, x0, sigma, sign = draw.log(0.02, 10), draw.log(1, 1e4), draw.log(0.08, 0.7), draw.pick(1, 1, -1)
    r, R, spread = draw(0, 0.04), draw(0.045, 0.12), sigma * math.sqrt(T)
    K, rate = typed(x0 * math.exp(spread * draw(-1, 1)), 5), R if sign > 0 else r
    driver = "-r*y - (mu - r)*z/sigma + (R - r)*max(z/sigma - y, 0)"
    terminal = _PAYOFFS["call" if sign > 0 else "put"][0]
    problem = keys(T, x0, "mu*x", "sigma*x", driver, terminal, r=r, R=R, mu=draw(0, 0.1), sigma=sigma, K=K)

    def u(tau: float, x: float) -> float:
        return call(x, sigma * math.sqrt(tau), K * math.exp(-rate * tau), sign)

    return Solved(problem, u, x0 * min(spread, 0.5), KINKED, x0)


def cev(draw: Draw) -> Solved:
    """Absorbed at 0; the price is a difference of noncentral chi-square probabilities."""
    beta, x0, T = draw(0.2, 0.9), draw.log(0.05, 1000), draw.log(0.1, 15)
    spread = draw.log(0.08, 1.5)
    sigma, K = typed(spread / math.sqrt(T) * x0 ** (1 - beta)), typed(x0 * math.exp(spread * draw(-1, 0.7)))

    def u(tau: float, x: float) -> float:
        a, c = (v ** (2 - 2 * beta) / ((1 - beta) ** 2 * sigma**2 * tau) for v in (K, x))
        return x * ncx2.sf(a, 1 / (1 - beta) + 2, c) - K * ncx2.cdf(c, 1 / (1 - beta), a)

    problem = keys(T, x0, "0", "sigma*x^beta", "0", "max(x - K, 0)", sigma=sigma, beta=beta, K=K)
    return Solved(problem, u, x0 * min(spread, 0.5), KINKED, 100 * x0)


def mean_reverting(draw: Draw) -> Solved:
    """X starts up to a thousand standard deviations from its mean."""
    T, sigma, r = draw.log(0.05, 20), draw.log(0.003, 3), draw(0, 0.05)
    kappa = typed(draw.log(0.1, 30) / T)
    spread = sigma * math.sqrt(annuity(2 * kappa, T))
    m = typed(spread * draw(-5, 5))
    x0 = typed(m + draw.pick(-1, 1) * spread * draw.log(3, 1000))
    K = typed(m + (x0 - m) * math.exp(-kappa * T) + spread * draw(-1.5, 1.5), 6)
    terminal, mean = draw.pick(("max(x - K, 0)", normal_call), ("(x > K)", lambda m, s, K: ndtr((m - K) / s)))

    def u(tau: float, x: float) -> float:
        centre = m + (x - m) * math.exp(-kappa * tau)
        return math.exp(-r * tau) * mean(centre, sigma * math.sqrt(annuity(2 * kappa, tau)), K)

    problem = keys(T, x0, "kappa*(m - x)", "sigma", "-r*y", terminal, kappa=kappa, m=m, sigma=sigma, r=r, K=K)
    return Solved(problem, u, spread, KINKED)


def consumption(draw: Draw) -> Solved:
    """Power or logarithmic utility of consumption and of bequest. The driver is singular at z = 0."""
    T, x0, mu, sigma = draw.log(0.2, 15), draw.log(0.5, 1000), draw(0.01, 0.08), draw(0.08, 0.3)
    g, rho = draw.pick(0.5, 1, 1, 2, 3, 4), draw(0.005, 0.06)
    marginal = draw.pick("z", "max(z, 1e-30)") + "/(sigma*x)"
    rate = (rho - (1 - g) * (mu - g * sigma**2 / 2)) / g

    def u(tau: float, x: float) -> float:
        if g == 1:
            return (1 + tau) * np.log(x / (1 + tau)) + (mu - sigma**2 / 2) * (tau + tau**2 / 2)
        return (math.exp(-rate * tau) + annuity(rate, tau)) ** g * x ** (1 - g) / (1 - g)

    driver, terminal = f"-rho*y + g/(1 - g)*({marginal})^(1 - 1/g)", "x^(1 - g)/(1 - g)"
    if g == 1:
        driver, terminal = f"-log({marginal}) - 1", "log(x)"
    problem = keys(T, x0, "mu*x", "sigma*x", driver, terminal, mu=mu, sigma=sigma, g=g, rho=rho)
    return Solved(problem, u, x0 / 4, SMOOTH)
