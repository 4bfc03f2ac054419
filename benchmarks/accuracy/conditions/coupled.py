"""Coupled equations with closed forms. The solver is given their terminal conditions alone."""

import math

import sympy
from sympy import Expr, cos, exp, log, sin, sqrt, tanh

from benchmarks.accuracy.conditions.known import Known
from benchmarks.accuracy.family import Draw

t, x, y, z, u_x, u_xx = sympy.symbols("t x y z u_x u_xx")


def _known(
    T: float, x0: float, u: Expr, drift: Expr, diffusion: Expr, driver: Expr, noise: Expr | None = None
) -> Known:
    """The driver gets the source that makes u exact. `noise` is the diffusion along u, if that has z."""
    exact = {y: u, u_x: u.diff(x), u_xx: u.diff(x, 2)}
    noise = sympy.sympify(diffusion).xreplace(exact) if noise is None else noise
    exact[z] = noise * u.diff(x)
    source = u.diff(t) + noise**2 / 2 * u.diff(x, 2) + (drift * u_x + driver).xreplace(exact)
    formulas = {"drift": drift, "diffusion": diffusion, "driver": driver - source, "terminal": u.subs(t, T)}
    problem = {"T": T, "x0": x0, "parameters": {}} | {key: str(value) for key, value in formulas.items()}
    Y0, Z0 = (float(each.subs({t: 0, x: x0})) for each in (u, exact[z]))
    return Known(problem, lambda _: Y0, math.nan, 1e-6, 1e-13 * (1 + abs(Y0)), Z0)


def fully_coupled(draw: Draw) -> Known:
    s, c, a = sin(phase := draw(0.3, 1.5) * t + x), cos(phase), draw(0.1, 0.5)
    diffusion = c * (a * (y * s + z) + 1 - a)
    return _known(draw(0.3, 2), draw(-2, 2), s, -s * c * (y**2 + z) / 2, diffusion, y * z, c)


def proportional(draw: Draw) -> Known:
    """σ is a multiple of y, which is bounded and has zeros, or is positive, or grows as x does."""
    T, r, sigma = draw(0.3, 2), draw(0, 0.3), draw(0.1, 0.5)
    u, x0 = draw.pick((sin(x), draw(0.5, 2.5)), (2 + tanh(x), draw(-1, 1)), (x + x / (1 + x**2), draw(1, 3)))
    return _known(T, x0, exp(-r * (T - t)) * u, sympy.Integer(0), sigma * y, -r * y)


def burgers(draw: Draw) -> Known:
    """A travelling front, with y as the drift."""
    sigma, height, speed = draw(0.4, 1), draw(0.3, 1), draw(-0.5, 0.5)
    u = speed + height * tanh(height * (x - speed * t) / sigma**2)
    return _known(draw(0.5, 2), draw(-0.5, 0.5), u, y, sympy.Float(sigma), sympy.Integer(0))


def controlled(draw: Draw) -> Known:
    """The drift is the best control of a linear-quadratic problem."""
    T, sigma, cost = draw(0.5, 2), draw(0.3, 1), draw(0.3, 2)
    left = 1 + cost * (T - t)
    u = cost * x**2 / (2 * left) + sigma**2 / 2 * log(left)
    return _known(T, draw(-1, 1), u, -z / sigma, sympy.Float(sigma), (z / sigma) ** 2 / 2)


def large_investor(draw: Draw) -> Known:
    """A price whose volatility follows the hedge, and not linearly."""
    sigma, a, r = draw(0.15, 0.3), draw(0.02, 0.1), draw(0.01, 0.06)
    u = exp(-r * (1 - t)) * sqrt(x**2 + draw(0.5, 2))
    diffusion = sigma * x * (1 + a * (tanh(z) - tanh(sigma * x * u.diff(x))))
    return _known(draw(0.3, 2), draw(0.7, 1.5), u, r * x, diffusion, -r * y, sigma * x)


def illiquid(draw: Draw) -> Known:
    """The variance of a price rises with the hedge's gamma."""
    sigma, rho, r = draw(0.15, 0.3), draw(0.05, 0.3), draw(0.01, 0.06)
    u, gamma = exp(-r * (1 - t)) * sqrt(x**2 + draw(0.5, 2)), x * u_xx
    driver = -r * y + sigma**2 * x / 2 * gamma * (1 / (1 - rho * gamma) ** 2 - 1)
    return _known(draw(0.3, 2), draw(0.7, 1.5), u, r * x, sigma * x, driver)


def curvature(draw: Draw) -> Known:
    """Smooth functions of u_x and u_xx, under a Brownian motion or a process that reverts."""
    a, u = draw(0.1, 0.4), cos(draw(0.5, 1.5) * x + t) * exp(-t / 2)
    driver = draw.pick(a * tanh(u_xx) + y * u_x / 2, a * u_xx / (1 + u_x**2), a * sqrt(1 + u_xx**2) - y)
    return _known(draw(0.3, 1.5), draw(-1, 1), u, draw.pick(0, -x / 2) + 0 * x, sympy.Integer(1), driver)
