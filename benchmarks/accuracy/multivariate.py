"""Equations in two and three dimensions."""

import math

import numpy as np
from scipy.special import expit

from benchmarks.accuracy.affine import riccati
from benchmarks.accuracy.family import (
    COARSE,
    Array,
    Draw,
    Solved,
    annuity,
    gauss,
    keys,
    lognormal_call,
    lognormal_digital,
    normal_call,
    typed,
)
from benchmarks.accuracy.nonlinear import log_mean_exp

_SMOOTH = (3.0, 5.0)
_TWO_ASSETS = [["s1*x1", "0"], ["rho*s2*x2", "sqrt(1 - rho^2)*s2*x2"]]


def two_assets(draw: Draw) -> Solved:
    """An option to exchange them, or a call or a digital on their geometric mean."""
    T, s1, s2, rho = draw.log(0.02, 10), draw(0.1, 0.5), draw(0.1, 0.5), draw(-0.8, 0.8)
    r, first = draw(0, 0.06), draw.log(1, 1000)
    apart, joint = (math.sqrt(s1**2 + s2**2 + sign * 2 * rho * s1 * s2) for sign in (-1, 1))
    x0 = [first, typed(first * math.exp(apart * math.sqrt(T) * draw(-1, 1)))]
    K = typed(math.sqrt(x0[0] * x0[1]) * math.exp(r * T + joint / 2 * math.sqrt(T) * draw(-1, 1)), 4)
    terminal, mean = draw.pick(
        ("max(x1 - x2, 0)", None),
        ("max(x1 - x2, 0)", None),
        ("max(sqrt(x1*x2) - K, 0)", lognormal_call),
        ("(x1*x2 > K^2)", lognormal_digital),
    )

    def u(tau: float, x: Array) -> float:
        if mean is None:
            return lognormal_call(x[0], apart * math.sqrt(tau), x[1])
        forward = math.sqrt(x[0] * x[1]) * math.exp((r - apart**2 / 8) * tau)
        return math.exp(-r * tau) * mean(forward, joint / 2 * math.sqrt(tau), K)

    problem = keys(T, x0, ["r*x1", "r*x2"], _TWO_ASSETS, "-r*y", terminal, r=r, s1=s1, s2=s2, rho=rho, K=K)
    return Solved(problem, u, [x * min(0.1 * math.sqrt(T), 0.3) for x in x0], COARSE, first)


def heston_call(tau: float, x: Array, K: float, kappa: float, m: float, xi: float, rho: float) -> float:
    """Lewis's Fourier integral, with no interest."""
    # The transform decays like a Gaussian at first, and exponentially in the end.
    reach = 30 / math.sqrt(m * tau) + 120 * xi / (m * (0.3 + kappa * tau) * math.sqrt(1 - rho**2))
    s, weights = gauss(0, math.asinh(reach))
    k = np.sinh(s)
    b, square = kappa - rho * xi * (0.5 + 1j * k), k * k + 0.25
    root = np.sqrt(b * b + xi * xi * square)
    limit, decay = -square / (b + root), np.exp(-root * tau)
    ratio = xi * xi * limit / (b + root)
    C = kappa * m * (limit * tau - 2 / xi**2 * np.log((1 - ratio * decay) / (1 - ratio)))
    D = limit * (1 - decay) / (1 - ratio * decay)
    transform = np.exp(1j * k * math.log(x[0] / K) + C + D * x[1]).real
    return x[0] - math.sqrt(x[0] * K) / math.pi * (weights @ (transform * np.cosh(s) / square))


def heston(draw: Draw) -> Solved:
    T, spot, kappa, m = draw.log(0.1, 5), draw.log(1, 1000), draw.log(0.5, 5), draw.log(0.02, 0.15)
    xi, rho = typed(math.sqrt(2 * kappa * m / draw.log(0.4, 4))), draw(-0.8, 0.2)
    spread, x0 = math.sqrt(m * T), [spot, typed(m * draw.log(0.5, 2))]
    model = {
        "K": typed(spot * math.exp(spread * draw(-1, 0.7))),
        "kappa": kappa,
        "m": m,
        "xi": xi,
        "rho": rho,
    }
    diffusion = [["sqrt(x2)*x1", "0"], ["rho*xi*sqrt(x2)", "sqrt(1 - rho^2)*xi*sqrt(x2)"]]
    problem = keys(T, x0, ["0", "kappa*(m - x2)"], diffusion, "0", "max(x1 - K, 0)", **model)
    length = [spot * min(spread, 1) / 3, x0[1] / 3]
    return Solved(problem, lambda tau, x: heston_call(tau, x, **model), length, COARSE, 100 * spot)


def sabr_call(tau: float, x: Array, K: float, nu: float) -> float:
    """A double integral of the hyperbolic heat kernel, for beta = 1/2, no correlation and x1 away from K."""
    low, high = (math.asinh(2 * nu * abs(math.sqrt(K) + sign * math.sqrt(x[0])) / x[1]) for sign in (-1, 1))
    t = nu * nu * tau
    angle, weights = gauss(0, math.pi / 2, share=0.05)
    s = low + (high - low) * np.sin(angle) ** 2
    above, below = np.sinh(s - low) * np.sinh(s + low), np.sinh(high - s) * np.sinh(high + s)
    outer = 2 * np.sqrt(above * below) / (above + below) / np.sinh(s) * (high - low) * np.sin(2 * angle)
    w, inner = gauss(0, math.sqrt(10 * math.sqrt(t) + t), share=0.03)
    v = s[:, None] + w * w
    gap = 2 * np.sinh(s[:, None] + w * w / 2) * np.sinh(w * w / 2)
    kernel = (v * np.exp(-v * v / (2 * t)) * np.sqrt(gap)) @ (2 * w * inner)
    factor = 4 * math.exp(-t / 8) * math.sqrt(K * x[0]) / (math.pi * t) ** 1.5
    return max(x[0] - K, 0) + factor * (weights @ (outer * kernel))


def sabr(draw: Draw) -> Solved:
    T, spot, spread = draw.log(0.25, 5), draw.log(0.03, 100), draw.log(0.15, 1)
    nu, x0 = typed(draw(0.2, 0.6) / math.sqrt(T)), [spot, typed(spread * math.sqrt(spot / T))]
    K = typed(spot * math.exp(draw.pick(-1, 1) * spread * draw(0.3, 1)))
    problem = keys(T, x0, "0", [["x2*sqrt(x1)", "0"], ["0", "nu*x2"]], "0", "max(x1 - K, 0)", nu=nu, K=K)
    length = [abs(K - spot) / 4, x0[1] / 4]
    return Solved(problem, lambda tau, x: sabr_call(tau, x, K, nu), length, COARSE, 100 * spot)


def integrated(draw: Draw) -> Solved:
    """x2 is the integral of x1, and has no noise of its own."""
    T, sigma = draw.log(0.1, 10), draw.log(0.02, 5)
    spread = sigma * math.sqrt(T**3 / 3)
    L, x0 = typed(spread * draw.log(0.5, 3)), [typed(spread / T * draw(-1, 1)), 0.0]
    terminal, mean, digits = draw.pick(
        ("2 + cos(x2/L)", lambda m, s: 2 + math.cos(m / L) * math.exp(-((s / L) ** 2) / 2), _SMOOTH),
        ("max(x2, 0)", lambda m, s: normal_call(m, s, 0), COARSE),
    )
    problem = keys(T, x0, ["0", "x1"], [["sigma", "0"], ["0", "0"]], "0", terminal, sigma=sigma, L=L)

    def u(tau: float, x: Array) -> float:
        return mean(x[1] + tau * x[0], sigma * math.sqrt(tau**3 / 3))

    return Solved(problem, u, [spread / T, spread], digits)


def two_factor_bond(draw: Draw) -> Solved:
    T, k1, k2, rho = draw.log(0.5, 30), draw.log(0.02, 0.3), draw.log(0.3, 3), draw(-0.9, 0.3)
    s1, s2, m = draw.log(0.003, 0.015), draw.log(0.005, 0.03), draw(0.01, 0.05)

    def u(tau: float, x: Array) -> float:
        s, weights = gauss(0, tau)
        a, b = s1 * annuity(k1, s), s2 * annuity(k2, s)
        variance = weights @ (a * a + b * b + 2 * rho * a * b)
        return math.exp(variance / 2 - m * tau - annuity(k1, tau) * x[0] - annuity(k2, tau) * x[1])

    x0, diffusion = [draw(-0.02, 0.02), draw(-0.02, 0.02)], [["s1", "0"], ["rho*s2", "sqrt(1 - rho^2)*s2"]]
    model = {"k1": k1, "k2": k2, "s1": s1, "s2": s2, "rho": rho, "m": m}
    problem = keys(T, x0, ["-k1*x1", "-k2*x2"], diffusion, "-(m + x1 + x2)*y", "1", **model)
    return Solved(problem, u, [1 / T, 1 / T], _SMOOTH)


def control(draw: Draw, d: int) -> Solved:
    """A quadratic driver. The cost is a sum over the axes, and so is the value."""
    T, L, A = draw.log(0.05, 10), draw.log(0.1, 10), draw.log(0.1, 100)
    sigma, c = typed(L / math.sqrt(T) * draw.log(0.3, 2 / d)), typed(draw.log(0.3, 8 / d) / A)
    axes = range(1, d + 1)
    waves = " + ".join(f"cos(x{k}/L)" for k in axes[1:])
    first, is_quadratic = draw.pick(("(x1/L)^2", True), ("cos(x1/L)", False))

    def u(tau: float, x: Array) -> float:
        rest = x[1:] if is_quadratic else x
        logs = sum(log_mean_exp(lambda v: -c * A * np.cos(v / L), v, sigma * math.sqrt(tau)) for v in rest)
        return d * A - logs / c + (riccati(tau, x[0], 0, sigma, 0, c, A / L**2) if is_quadratic else 0)

    x0, driver = [typed(L * draw(-1.5, 1.5)) for _ in axes], f"-c*({' + '.join(f'z{k}^2' for k in axes)})/2"
    problem = keys(T, x0, "0", "sigma", driver, f"A*({d} + {first} + {waves})", sigma=sigma, c=c, A=A, L=L)
    return Solved(problem, u, [L / 2] * d, _SMOOTH)


def oblique_front(draw: Draw) -> Solved:
    """A plane wave of Nagumo's equation that follows neither axis."""
    T, sigma, a, angle = draw.log(0.1, 10), draw.log(0.1, 2), draw(0.1, 0.45), draw(0.2, 1.3)
    k, normal = typed(draw.log(1, 30) / T), np.array([math.cos(angle), math.sin(angle)])
    width, rate = sigma / math.sqrt(k), k * (0.5 - a)
    x0 = [typed(v) for v in normal * width * (rate * T + draw(-2, 1))]
    terminal = "1/(1 + exp((x1*cos(angle) + x2*sin(angle))*sqrt(k)/sigma))"
    problem = keys(T, x0, "0", "sigma", "k*y*(1 - y)*(y - a)", terminal, sigma=sigma, k=k, a=a, angle=angle)
    return Solved(problem, lambda tau, x: expit(rate * tau - normal @ x / width), [width] * 2, _SMOOTH)
