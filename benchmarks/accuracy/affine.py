"""Affine and polynomial models in one dimension, and those that a Riccati equation solves."""

import cmath
import math

import numpy as np

from benchmarks.accuracy.family import KINKED, Draw, Solved, annuity, gauss, keys, typed


def hull_white(draw: Draw) -> Solved:
    """A bond. Without a trend this is Vasicek's model, and with little reversion nearly Ho and Lee's."""
    T, kappa, sigma = draw.log(0.25, 30), draw.log(0.005, 10), draw.log(0.002, 0.025)
    m, b, x0 = draw(0.01, 0.07), draw.pick(0, draw(-0.02, 0.03)), draw(-0.01, 0.12)

    def u(tau: float, x: float) -> float:
        s, weights = gauss(0, tau)
        B, level = annuity(kappa, s), kappa * (m + b * np.exp((s - T) / 5))
        return math.exp(weights @ (sigma**2 * B**2 / 2 - level * B) - annuity(kappa, tau) * x)

    drift = "kappa*(m + b*exp(-t/5) - x)" if b else "kappa*(m - x)"
    problem = keys(T, x0, drift, "sigma", "-x*y", "1", kappa=kappa, m=m, b=b, sigma=sigma)
    return Solved(problem, u, 1 / annuity(kappa, T))


def cir(draw: Draw, feller: tuple[float, float]) -> Solved:
    """A bond. `feller` bounds 2 kappa m / sigma²; below 1, the rate reaches 0."""
    T, kappa, m = draw.log(0.25, 30), draw.log(0.05, 5), draw.log(0.01, 0.1)
    sigma, x0 = typed(math.sqrt(2 * kappa * m / draw.log(*feller))), typed(m * draw.log(0.02, 4))
    h = math.sqrt(kappa**2 + 2 * sigma**2)

    def u(tau: float, x: float) -> float:
        span = annuity(h, tau)
        shift = -(sigma**2) / (h + kappa) * span
        level = 2 * kappa * m * (tau / (h + kappa) + math.log1p(shift) / sigma**2)
        return math.exp(-level - x * span / (1 + shift))

    problem = keys(T, x0, "kappa*(m - x)", "sigma*sqrt(x)", "-x*y", "1", kappa=kappa, m=m, sigma=sigma)
    return Solved(problem, u, 1 / annuity(h, T), (3, 6))


def riccati(tau: float, x: float, a: float, sigma: float, q: float, c: float, g: float) -> float:
    """The value for the drift a x, the driver q x² - c z²/2 and the terminal condition g x²."""
    k = 2 * c * sigma**2
    root = cmath.sqrt(a * a + k * q)
    cosh, sinh = cmath.cosh(root * tau).real, (cmath.sinh(root * tau) / root).real if root else tau
    w = cosh + (k * g - a) * sinh
    return x * x * (g * cosh + (q + a * g) * sinh) / w + (a * tau + math.log(w)) / (2 * c)


def linear_quadratic(draw: Draw) -> Solved:
    T, sigma, c = draw.log(0.1, 10), draw.log(0.1, 3), draw.log(0.05, 20)
    k, spread = 2 * c * sigma**2, sigma * math.sqrt(T)
    a, q = draw.pick(0, typed(draw(-3, 1) / T)), draw.pick(0, typed(draw.log(0.1, 30) / (k * T * T)))
    g, x0 = typed(draw.log(0.1, 20) / (k * T)), typed(spread * draw(-2, 2))
    driver = "q*x^2 - c*z^2/2" if q else "-c*z^2/2"
    problem = keys(T, x0, "a*x" if a else "0", "sigma", driver, "g*x^2", a=a, sigma=sigma, q=q, c=c, g=g)
    return Solved(problem, lambda tau, x: riccati(tau, x, a, sigma, q, c, g), spread, cancelling=10 / c)


def risk_seeking(draw: Draw) -> Solved:
    """T is up to 0.85 of the time at which the value blows up."""
    T, sigma, c = draw.log(0.1, 10), draw.log(0.1, 3), draw.log(0.1, 10)
    g, spread = typed(draw(0.2, 0.85) / (2 * c * sigma**2 * T)), sigma * math.sqrt(T)
    problem = keys(T, typed(spread * draw(-1, 1)), "0", "sigma", "c*z^2/2", "g*x^2", sigma=sigma, c=c, g=g)
    return Solved(problem, lambda tau, x: riccati(tau, x, 0, sigma, 0, -c, g), spread)


def cameron_martin(draw: Draw) -> Solved:
    """With q < 0 the solution grows like exp(x²), and would blow up at an angle of pi/2."""
    T, sigma = draw.log(0.1, 20), draw.log(0.05, 3)
    angle, spread = draw.pick(draw.log(0.5, 10), -draw(0.5, 1.38)), sigma * math.sqrt(T)
    q = typed(angle * abs(angle) / (2 * (sigma * T) ** 2))
    length = spread / math.sqrt(1 + abs(angle))
    problem = keys(T, typed(length * draw(-1, 1)), "0", "sigma", "-q*x^2*y", "1", sigma=sigma, q=q)
    return Solved(problem, lambda tau, x: math.exp(-riccati(tau, x, 0, sigma, q, 1, 0)), length / 2)


def wright_fisher(draw: Draw) -> Solved:
    """The heterozygosity, with both ends absorbing."""
    T = draw.log(0.1, 1000)
    v = typed(draw.log(0.05, 3) / T)
    problem = keys(T, draw(0.05, 0.95), "0", "sqrt(v*x*(1 - x))", "0", "2*x*(1 - x)", v=v)
    return Solved(problem, lambda tau, x: 2 * x * (1 - x) * math.exp(-v * tau), 0.04, KINKED)


def bridge(draw: Draw) -> Solved:
    """A Brownian bridge to m, stopped shortly before its drift becomes infinite."""
    end, sigma = draw.log(0.1, 10), draw.log(0.05, 2)
    T, spread = typed(end * (1 - draw.log(0.01, 0.5)), 5), sigma * math.sqrt(end)
    m, x0 = typed(spread * draw(-3, 3)), typed(spread * draw(-1, 1))

    def u(tau: float, x: float) -> float:
        left = (end - T) / (end - T + tau)
        return (m + (x - m) * left) ** 2 + sigma**2 * tau * left

    return Solved(keys(T, x0, "(m - x)/(end - t)", "sigma", "0", "x^2", m=m, end=end, sigma=sigma), u, spread)


def logistic_flow(draw: Draw) -> Solved:
    """No diffusion at all."""
    T, cap = draw.log(0.1, 50), draw.log(0.1, 1000)
    k, r, x0 = typed(draw.log(0.3, 8) / T), typed(draw(0, 1) / T), typed(cap * draw.log(0.02, 1.5))

    def u(tau: float, x: float) -> float:
        return math.exp(-r * tau) * (cap * x / (x + (cap - x) * math.exp(-k * tau))) ** 2

    return Solved(keys(T, x0, "k*x*(1 - x/cap)", "0", "-r*y", "x^2", k=k, cap=cap, r=r), u, x0 / 4)
