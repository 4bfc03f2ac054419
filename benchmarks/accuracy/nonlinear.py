"""Nonlinear drivers: Cole–Hopf integrals, travelling waves, |z|, and equations that are ODEs."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import expit, logsumexp, ndtr, softmax

from benchmarks.accuracy.family import (
    KINKED,
    SMOOTH,
    Array,
    Draw,
    Solved,
    function,
    gauss,
    keys,
    normal_call,
    typed,
)

# In standard deviations. The exponents below move the weight by at most 14 of them.
_REACH = 25.0


def log_mean_exp(
    exponent: Callable[[Array], Array], mean: float, spread: float, kinks: Sequence[float] = ()
) -> float:
    """log E exp(exponent(X)), for a normal X."""
    w, weights = gauss(-_REACH, _REACH, [(kink - mean) / spread for kink in kinks], share=3)
    return logsumexp(exponent(mean + spread * w) - w * w / 2, b=weights) - math.log(2 * math.pi) / 2


def quadratic(draw: Draw, rough: bool) -> Solved:
    """exp(c Y) is a martingale. With a large c, the value comes from paths that end far from x0."""
    T, L, A = draw.log(0.02, 20), draw.log(0.05, 20), draw.log(0.02, 200)
    smooth = [
        ("A*(2 + cos(x/L))", draw.pick(-1, 1) * draw.log(0.5, 20), draw.log(0.2, 2), ()),
        ("A*(1 + log(1 + (x/L)^2))", -draw.log(0.5, 15), draw.log(0.3, 3), ()),
        ("A*((x/L)^2 - 1)^2", -draw.log(2, 100), draw.log(0.08, 0.6), ()),
        ("A*(1 + 0.5*sin(x/L) + 0.3*sin(4*x/L + 1))", draw(1, 5), draw.log(1, 8), ()),
    ]
    kinked = [
        ("A*(x > L)", draw.pick(-1, 1) * draw.log(0.5, 8), draw.log(0.4, 2), (L,)),
        ("A*min(4*(x/L - 2)^2, 1)", -draw.log(20, 100), draw(0.2, 0.5), (1.5 * L, 2.5 * L)),
        ("A*abs(x/L)", -draw.log(0.3, 5), draw.log(0.3, 2), (0,)),
    ]
    terminal, strength, spread, kinks = draw.pick(*(kinked if rough else smooth))
    c, sigma = typed(strength / A), typed(spread * L / math.sqrt(T))
    problem = keys(
        T, typed(L * draw(-0.8, 0.8)), "0", "sigma", "c*z^2/2", terminal, sigma=sigma, c=c, A=A, L=L
    )
    g = function(problem, "terminal")

    def u(tau: float, x: float) -> float:
        return log_mean_exp(lambda v: c * g(v), x, sigma * math.sqrt(tau), kinks) / c

    return Solved(problem, u, L * min(spread, 1) / 2, KINKED if rough else SMOOTH, 10 / abs(c))


def indifference(draw: Draw) -> Solved:
    """A seller's price of options that are up to seven standard deviations out of the money."""
    T, x0, sigma, N = draw.log(0.05, 2), draw.log(1, 1000), draw(0.1, 0.35), draw.pick(1, 10, 100)
    spread, sign, away = sigma * math.sqrt(T), draw.pick(-1, 1), draw(0.5, 7)
    K, end = (typed(x0 * math.exp(sign * spread * k), 5) for k in (away, away + draw(0.5, 2)))
    w = typed(abs(end - K))
    c = typed(draw(1, 2) * (away + 2) ** 2 / (2 * N * w))
    terminal = f"N*min(max({'x - K' if sign > 0 else 'K - x'}, 0), w)"
    problem = keys(T, x0, "0", "sigma*x", "c*z^2/2", terminal, sigma=sigma, c=c, N=N, K=K, w=w)
    g, kinks = function(problem, "terminal"), np.log([K, K + sign * w])

    def u(tau: float, x: float) -> float:
        mean = math.log(x) - sigma**2 * tau / 2
        return log_mean_exp(lambda v: c * g(np.exp(v)), mean, sigma * math.sqrt(tau), kinks) / c

    return Solved(problem, u, x0 * spread / 2, (2, 4), 100 / c)


def burgers(draw: Draw) -> Solved:
    """A sine wave that steepens into a shock, or a step that becomes a moving front."""
    U, L, reynolds = draw.log(0.05, 20), draw.log(0.05, 20), draw.log(2, 100)
    nu, T = typed(U * L / reynolds), typed(draw.log(0.3, 3) * L / U)
    width = 2 * nu / U
    terminal, primitive, x0, digits = draw.pick(
        ("-U*sin(x/L)", lambda v: U * L * np.cos(v / L), L * draw.log(0.1, 2.5), SMOOTH),
        ("U*(x < 0)", lambda v: U * np.minimum(v, 0), U * T / 2 + width * draw(-4, 2), KINKED),
    )
    problem = keys(T, typed(x0), "0", "sqrt(2*nu)", "-y*z/sqrt(2*nu)", terminal, nu=nu, U=U, L=L)
    g = function(problem, "terminal")

    def u(tau: float, x: float) -> float:
        spread = math.sqrt(2 * nu * tau)
        w, weights = gauss(-_REACH, _REACH, [-x / spread], share=3)
        ends = x + spread * w
        return softmax(np.log(weights) - w * w / 2 - primitive(ends) / (2 * nu)) @ g(ends)

    return Solved(problem, u, min(width, math.sqrt(nu * T)), digits, 10 * U)


def burgers_front(draw: Draw) -> Solved:
    U, T = draw.log(0.05, 20), draw.log(0.05, 20)
    nu = typed(U * U * T / draw.log(3, 1000))
    width = 2 * nu / U
    x0, terminal = typed(U * T / 2 + width * draw(-10, 2), 5), "U/2*(1 - tanh(U*x/(4*nu)))"
    problem = keys(T, x0, "0", "sqrt(2*nu)", "-y*z/sqrt(2*nu)", terminal, nu=nu, U=U)
    return Solved(problem, lambda tau, x: U * expit((U * tau / 2 - x) / width), width)


def fisher(draw: Draw) -> Solved:
    """The wave of Ablowitz and Zeppetella, with a carrying capacity A."""
    T, D, A = draw.log(0.05, 50), draw.log(1e-3, 10), draw.pick(1, draw.log(0.01, 1e4))
    k = typed(draw.log(0.5, 50) / T)
    width = math.sqrt(6 * D / k)
    x0, terminal = typed(width * (5 * k * T / 6 + draw(-3, 1)), 5), "A/(1 + exp(x*sqrt(k/(6*D))))^2"
    problem = keys(T, x0, "0", "sqrt(2*D)", "k*y*(1 - y/A)", terminal, D=D, k=k, A=A)
    return Solved(problem, lambda tau, x: A * expit(5 * k * tau / 6 - x / width) ** 2, width)


def nagumo(draw: Draw) -> Solved:
    T, sigma, a = draw.log(0.05, 50), draw.log(0.03, 3), draw(0.1, 0.7)
    k = typed(draw.log(1, 500) / T)
    width, rate = sigma / math.sqrt(k), k * (0.5 - a)
    x0, terminal = typed(width * (rate * T + draw(-4, 2)), 5), "1/(1 + exp(x*sqrt(k)/sigma))"
    problem = keys(T, x0, "0", "sigma", "k*y*(1 - y)*(y - a)", terminal, sigma=sigma, k=k, a=a)
    return Solved(problem, lambda tau, x: expit(rate * tau - x / width), width)


def ambiguity(draw: Draw) -> Solved:
    """The payoff rises with x, so k|z| amounts to a drift, of up to seven standard deviations."""
    T, sigma = draw.log(0.05, 20), draw.log(0.02, 20)
    spread, k = sigma * math.sqrt(T), typed(draw.pick(1, 1, -1) * draw.log(0.2, 7) / math.sqrt(T))
    L, x0 = typed(spread * draw.log(0.2, 2)), typed(spread * draw(-1.5, 1.5) - k * sigma * T)
    terminal, mean = draw.pick(
        ("(x > 0)", lambda m, s: ndtr(m / s)),
        ("max(x, 0)", lambda m, s: normal_call(m, s, 0)),
        ("ncdf(x/L)", lambda m, s: ndtr(m / math.hypot(s, L))),
    )
    problem = keys(T, x0, "0", "sigma", "k*abs(z)", terminal, sigma=sigma, k=k, L=L)
    return Solved(problem, lambda tau, x: mean(x + k * sigma * tau, sigma * math.sqrt(tau)), spread, KINKED)


def ode(draw: Draw) -> Solved:
    """Nothing depends on x: a large terminal penalty, growth from nearly 0, or a rate that y switches."""
    T, A, ratio = draw.log(0.05, 30), draw.log(0.01, 1e4), draw.log(3, 3000)
    rate, fall = draw.log(0.3, 12) / T, draw(0.1, 0.9)

    def switched(k: float, tau: float) -> float:
        reached = math.log(A / B) / (k / 10)
        return A * math.exp(-k / 10 * tau - k * max(tau - reached, 0))

    B = typed(A * math.exp(-fall * rate * T / 40), 6)
    driver, k, y, digits = draw.pick(
        ("-k*y^2", ratio / (A * T), lambda k, tau: A / (1 + k * A * tau), SMOOTH),
        ("-k*y^3", ratio / (A * A * T), lambda k, tau: A / math.sqrt(1 + 2 * k * A * A * tau), SMOOTH),
        ("k*sqrt(y)", math.sqrt(A * ratio) / T, lambda k, tau: (math.sqrt(A) + k * tau / 2) ** 2, SMOOTH),
        ("k*y*(1 - y/(1000*A))", rate, lambda k, tau: 1000 * A * expit(k * tau - math.log(999)), SMOOTH),
        ("-k*(0.1 + (y < B))*y", rate / 4, switched, (3, 4)),
    )
    problem = keys(T, 0.0, "0", "1", driver, "A", k=typed(k), A=A, B=B)
    return Solved(problem, lambda tau, x: y(typed(k), tau), math.sqrt(T), digits)
