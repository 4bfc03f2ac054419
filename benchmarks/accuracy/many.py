"""Families of equations in 5 to 100 dimensions, with Y0 and Z0. Nothing here calls bsdelab."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats
from scipy.integrate import solve_ivp

from benchmarks.accuracy.family import Array, Draw, gauss, keys, lognormal_call, typed

_XI, _WEIGHTS = special.roots_hermitenorm(160)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_QUADRATIC = "-gamma*sum(z^2)/2"


class Known(NamedTuple):
    problem: dict[str, Any]
    Y0: float
    Z0: Array
    # Y0 without the nonlinear part of the driver.
    linear: float
    # Whether the solution meets a kink or a jump, so that the tolerance may be out of reach.
    is_rough: bool = False
    uncertainty: float = 1e-9


def _problem(d: int, *formulas: Any, correlation: float = 0, **parameters: float) -> dict[str, Any]:
    return (
        keys(*formulas, **parameters)
        | {"dimension": d}
        | ({"correlation": correlation} if correlation else {})
    )


def _factor(d: int, rho: float) -> Array:
    return np.linalg.cholesky(rho + (1 - rho) * np.eye(d))


def _cole_hopf(gamma: float, g: Array, weights: Array, scores: Array) -> tuple[float, Any, float]:
    """Y0, its slope and E g, from g at a rule's points and the slope of the logarithm of their weights."""
    tilted = weights * np.exp(-gamma * (g - g.min()))
    return g.min() - math.log(tilted.sum()) / gamma, -(scores @ tilted) / tilted.sum() / gamma, weights @ g


def radial_control(draw: Draw, d: int) -> Known:
    T, x0, s, gamma, a = draw(0.5, 1), draw(0, 0.6), draw(0.7, 1.4), draw(0.5, 1.5), draw(0.3, 0.6)
    c = typed(1 + d * (x0**2 + s * s * T))
    text, g = draw.pick(
        ("a*sqrt(d)*log((2 + sum(x^2))/c) + 1", lambda q: a * d**0.5 * np.log((2 + q) / c) + 1),
        (
            "2*a*sqrt(d)*(sqrt((2 + norm(x)^2)/c) - 1) + 1",
            lambda q: 2 * a * d**0.5 * (np.sqrt((2 + q) / c) - 1) + 1,
        ),
    )
    # In the root of the chi-square, whose density is smooth at 0.
    shift = d * x0**2 / (s * s * T)
    r, weights = gauss(0, math.sqrt(d + shift) + 12)
    density, higher = (2 * r * stats.ncx2.pdf(r * r, d + more, shift) for more in (0, 2))
    scores = (higher / np.maximum(density, 1e-300) - 1) * x0 / (s * T)
    Y0, Z0, linear = _cole_hopf(gamma, g(s * s * T * r * r), weights * density, scores)
    return Known(
        _problem(d, T, x0, 0, s, _QUADRATIC, text, gamma=gamma, a=a, c=c), Y0, np.full(d, Z0), linear
    )


def riccati(draw: Draw, d: int) -> Known:
    T, x0, gamma, a, q = draw(0.5, 1.5), draw(-0.5, 0.5), draw(0.5, 1.5), draw(0.05, 0.15), draw(0, 0.2)
    driver, terminal = _QUADRATIC + " + q*sum(x^2)", "a*sum((1 + k/d)*x[k]^2, k, 1, d)"

    def solved(gamma: float) -> tuple[float, Array]:
        start = np.append(a * (1 + np.arange(1, d + 1) / d), 0)
        rates = lambda _, v: np.append(q - 2 * gamma * v[:-1] ** 2, v[:-1].sum())  # noqa: E731
        *P, constant = solve_ivp(rates, (0, T), start, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
        return constant + x0**2 * sum(P), 2 * x0 * np.array(P)

    return Known(
        _problem(d, T, x0, 0, 1, driver, terminal, gamma=gamma, a=a, q=q), *solved(gamma), solved(0)[0]
    )


def radial_reaction(draw: Draw, d: int) -> Known:
    """By collocation in q = |x|², where the generator is 2q ∂² + d ∂."""
    T, x0, k, a = draw(0.4, 1), draw(0, 0.5), draw(0.7, 2), draw(0.15, 0.35)
    c, width = typed(d * (x0**2 + T)), typed(2 * math.sqrt(2 * d) * T)
    text, f = draw.pick(("k*(y - y^3)", lambda u: k * (u - u**3)), ("k*y*(1 - y)", lambda u: k * u * (1 - u)))

    def solved(f: Callable[[Array], Array], N: int) -> tuple[float, float]:
        top, nodes = (math.sqrt(c) + 7 * math.sqrt(T)) ** 2, np.polynomial.chebyshev.chebpts2(N)
        series = [np.polynomial.Chebyshev.basis(p, [0, top]) for p in range(N)]
        q = top * (nodes + 1) / 2
        inverse = np.linalg.inv(np.array([each(q) for each in series]).T)
        slope = np.array([each.deriv()(q) for each in series]).T @ inverse
        generator = 2 * q[:, None] * slope @ slope + d * slope
        generator[-1] = 0
        start = 0.5 + a * np.cos((q - c) / width + 1)
        jacobian = lambda _, u: generator + np.diag((f(u + 1e-7) - f(u)) / 1e-7)  # noqa: E731
        found = solve_ivp(
            lambda _, u: generator @ u + f(u), (0, T), start, "Radau", jac=jacobian, rtol=1e-9, atol=1e-10
        )
        u = np.polynomial.Chebyshev(inverse @ found.y[:, -1], [0, top])
        return u(d * x0**2), 2 * x0 * u.deriv()(d * x0**2)

    (Y0, Z0), rougher = solved(f, 70), solved(f, 56)[0]
    problem = _problem(d, T, x0, 0, 1, text, "0.5 + a*cos((sum(x^2) - c)/w + 1)", k=k, a=a, c=c, w=width)
    return Known(problem, Y0, np.full(d, Z0), solved(lambda u: k * u, 56)[0], False, 1e-8 + abs(Y0 - rougher))


def _ridge(draw: Draw, d: int) -> tuple[str, Array, dict[str, float]]:
    """A sum of the coordinates that is a standard Brownian motion; its gradient in W; and its keys."""
    rho, tilt = draw.pick(0, draw(0.1, 0.6)), draw(0, 2)
    along = (1 + tilt * np.arange(1, d + 1) / d) @ _factor(d, rho)
    size = float(np.linalg.norm(along))
    return (
        "sum((1 + tilt*k/d)*x[k], k, 1, d)/size",
        along / size,
        {"correlation": rho, "tilt": tilt, "size": size},
    )


def ridge_wave(draw: Draw, d: int, clipped: bool = False) -> Known:
    """Fisher's travelling wave."""
    (s, along, given), T, c, b = _ridge(draw, d), draw(0.5, 1.5), draw(0.7, 2), draw(-1, 1)
    driver = "c*max(y, 0)*(1 - min(y, 1))" if clipped else "c*y*(1 - y)"
    problem = _problem(d, T, 0, 0, 1, driver, f"(1 + exp(sqrt(c/3)*{s} + b))^-2", c=c, b=b, **given)
    e, slope = math.exp(b - 5 * c * T / 6), math.sqrt(c / 3)
    linear = math.exp(c * T) * _WEIGHTS @ (1 + np.exp(slope * math.sqrt(T) * _XI + b)) ** -2
    return Known(problem, (1 + e) ** -2, -2 * slope * e * (1 + e) ** -3 * along, linear)


def ridge_control(draw: Draw, d: int, rough: bool = False) -> Known:
    (s, along, given), T, gamma, b = _ridge(draw, d), draw(0.5, 1.5), draw(0.5, 2), draw(-1, 1)
    text, g = draw.pick(
        *(
            [(f"abs({s} - b)", lambda v: abs(v - b)), (f"({s} > b)", lambda v: 1.0 * (v > b))]
            if rough
            else [
                (f"log(1 + ({s} - b)^2)", lambda v: np.log1p((v - b) ** 2)),
                (f"1 + sin({s} + b)", lambda v: 1 + np.sin(v + b)),
            ]
        )
    )
    w, weights = gauss(-14, 14, [b])
    Y0, Z0, linear = _cole_hopf(gamma, g(w), weights * stats.norm.pdf(w, scale=math.sqrt(T)), w / T)
    return Known(
        _problem(d, T, 0, 0, 1, _QUADRATIC, text, gamma=gamma, b=b, **given), Y0, Z0 * along, linear, rough
    )


def ridge_ambiguity(draw: Draw, d: int) -> Known:
    """The solution rises along the ridge, so z is never 0, and the driver is a drift."""
    (s, along, given), T, kappa, b = _ridge(draw, d), draw(0.5, 1.5), draw(0.3, 1), draw(-1, 1)
    w = math.sqrt(T) * _XI + b
    Y0, linear = (_WEIGHTS @ special.ndtr(w + drift * T) for drift in (kappa, 0))
    problem = _problem(d, T, 0, 0, 1, "kappa*norm(z)", f"ncdf({s} + b)", kappa=kappa, b=b, **given)
    return Known(problem, Y0, _WEIGHTS @ stats.norm.pdf(w + kappa * T) * along, linear)


def two_ridges(draw: Draw, d: int) -> Known:
    T, gamma, a = draw(0.5, 1.2), draw(0.5, 1.5), draw(0.4, 0.9)
    text = "a*sin(sum(x)/sqrt(d) + 1)*cos(sum(cos(2*pi*k/d)*x[k], k, 1, d)*sqrt(2/d) - 0.5)"
    axes = np.array([np.full(d, d**-0.5), np.cos(2 * np.pi * np.arange(1, d + 1) / d) * math.sqrt(2 / d)])
    w = math.sqrt(T) * np.array(np.meshgrid(_XI, _XI)).reshape(2, -1)
    g = a * np.sin(w[0] + 1) * np.cos(w[1] - 0.5)
    Y0, Z0, linear = _cole_hopf(gamma, g, np.outer(_WEIGHTS, _WEIGHTS).ravel(), w / T)
    return Known(_problem(d, T, 0, 0, 1, _QUADRATIC, text, gamma=gamma, a=a), Y0, Z0 @ axes, linear)


def chain(draw: Draw, d: int, capped: bool = False) -> Known:
    """By a transfer matrix."""
    T, gamma, a, b = draw(0.5, 1), draw(0.7, 1.5), draw(0.12, 0.2), draw(0.3, 0.8)
    text, link = draw.pick(
        ("sin(x[k] - b*x[k + 1] + 0.6)", lambda p, q: np.sin(p - b * q + 0.6)),
        ("cos(x[k] + 1)*cos(b*x[k + 1])", lambda p, q: np.cos(p + 1) * np.cos(b * q)),
        ("(x[k] - b*x[k + 1])^2/2", lambda p, q: (p - b * q) ** 2 / 2),
    )
    w = math.sqrt(T) * _XI
    links = a * link(w[:, None], w)
    matrix, before, after = np.exp(-gamma * links), [_WEIGHTS], [np.ones(len(w))]
    for _ in range(d - 1):
        before.append(before[-1] @ matrix * _WEIGHTS)
        after.append(matrix @ (_WEIGHTS * after[-1]))
    laws = np.array(before) * after[::-1] / before[-1].sum()
    driver = "-gamma*min(sum(z^2), 10*d)/2" if capped else _QUADRATIC
    problem = _problem(d, T, 0, 0, 1, driver, f"a*sum({text}, k, 1, d - 1)", gamma=gamma, a=a, b=b)
    linear = (d - 1) * _WEIGHTS @ links @ _WEIGHTS
    return Known(problem, -math.log(before[-1].sum()) / gamma, -laws @ w / (gamma * T), linear)


def separable_kinks(draw: Draw, d: int) -> Known:
    T, gamma, a, b = draw(0.5, 1), draw(0.7, 1.5), draw(0.2, 0.4), draw(-0.5, 0.5)
    w, weights = gauss(-14, 14, [b])
    Y0, Z0, linear = _cole_hopf(gamma, a * abs(w - b), weights * stats.norm.pdf(w, scale=math.sqrt(T)), w / T)
    problem = _problem(d, T, 0, 0, 1, _QUADRATIC, "a*sum(abs(x - b))", gamma=gamma, a=a, b=b)
    return Known(problem, d * Y0, np.full(d, Z0), d * linear, True)


def _market(draw: Draw) -> tuple[float, float, float]:
    """T, the rate and the volatility."""
    return draw(0.5, 1.5), draw(0.01, 0.06), draw(0.15, 0.35)


def basket_utility(draw: Draw, d: int) -> Known:
    """The certainty equivalent of a basket. Given their common factor, the assets are independent."""
    (T, r, s), rho, gamma = _market(draw), draw(0.2, 0.6), draw(2, 5)
    prices = np.exp(
        (r - s * s / 2) * T + s * math.sqrt(T) * np.add.outer(rho**0.5 * _XI, (1 - rho) ** 0.5 * _XI)
    )
    each = np.exp(-gamma * prices / d)
    mean = _WEIGHTS @ (each @ _WEIGHTS) ** d
    delta = _WEIGHTS @ ((each * prices) @ _WEIGHTS * (each @ _WEIGHTS) ** (d - 1)) / (d * mean)
    problem = _problem(d, T, 1, "r*x", "s*x", _QUADRATIC, "mean(x)", correlation=rho, r=r, s=s, gamma=gamma)
    return Known(problem, -math.log(mean) / gamma, s * delta * _factor(d, rho).sum(axis=0), math.exp(r * T))


_TWO_RATES = "-r*y + (R - r)*max(sum(z)/s - y, 0)"


def basket_two_rates(draw: Draw, d: int) -> Known:
    """The hedge of a basket's square holds twice its value, so it always borrows."""
    (T, r, s), spread = _market(draw), draw(0.06, 0.12)
    R, linear = r + spread, math.exp(r * T) * (1 + math.expm1(s * s * T) / d)
    Y0 = linear * math.exp(spread * T)
    problem = _problem(d, T, 1, "r*x", "s*x", _TWO_RATES, "mean(x)^2", r=r, s=s, R=R)
    return Known(problem, Y0, np.full(d, 2 * s * Y0 / d), linear)


def _call(forward: Any, spread: float, strike: float) -> tuple[Any, Any]:
    """Its value, and its forward times its delta."""
    return lognormal_call(forward, spread, strike), forward * special.ndtr(
        np.log(forward / strike) / spread + spread / 2
    )


def geometric_call(draw: Draw, d: int) -> Known:
    """Its hedge always borrows too."""
    (T, r, s), R, K = _market(draw), draw(0.08, 0.12), draw(90, 105)

    def solved(rate: float) -> Array:
        forward = 100 * math.exp((rate - s * s / 2 * (1 - 1 / d)) * T)
        return math.exp(-rate * T) * np.array(_call(forward, s * math.sqrt(T / d), K))

    problem = _problem(
        d, T, 100, "r*x", "s*x", _TWO_RATES, "max(exp(mean(log(x))) - K, 0)", r=r, s=s, R=R, K=K
    )
    return Known(problem, solved(R)[0], np.full(d, s * solved(R)[1] / d), solved(r)[0], True)


def basket_call(draw: Draw, d: int) -> Known:
    """Black and Scholes's formula in the common factor, over the law of the rest, which is a convolution."""
    (T, r, s), rho, K = _market(draw), draw(0.2, 0.7), draw(90, 110)
    own, total = s * math.sqrt((1 - rho) * T), np.arange(1, 2**16 + 1) * ((2 * d + 40) / 2**16)
    masses = np.roll(stats.lognorm.pdf(total, own, scale=math.exp(-own * own / 2)) * total[0], 1)
    law = np.roll(np.fft.irfft(np.fft.rfft(masses) ** d), -1)
    Y0, exposure = (
        math.exp(-r * T) * np.array(_call(100 * math.exp(r * T) * total / d, s * math.sqrt(rho * T), K)) @ law
    )
    problem = _problem(d, T, 100, "r*x", "s*x", "-r*y", "max(mean(x) - K, 0)", correlation=rho, r=r, s=s, K=K)
    return Known(problem, Y0, s * exposure / d * _factor(d, rho).sum(axis=0), Y0, True, 1e-8)


def best_of(draw: Draw, d: int) -> Known:
    (T, r, s), K = _market(draw), draw(100, 130)
    w, weights = gauss((math.log(K / 100) - (r - s * s / 2) * T) / (s * math.sqrt(T)), 12)
    best = 100 * np.exp((r - s * s / 2) * T + s * math.sqrt(T) * w)
    weights = weights * d * stats.norm.pdf(w) * special.ndtr(w) ** (d - 1) * math.exp(-r * T)
    problem = _problem(d, T, 100, "r*x", "s*x", "-r*y", "max(max(x) - K, 0)", r=r, s=s, K=K)
    return Known(
        problem, weights @ (best - K), np.full(d, s * weights @ best / d), weights @ (best - K), True
    )


# Each with the dimensions that it is drawn in.
FAMILIES: dict[str, tuple[Callable[[Draw, int], Known], tuple[int, ...]]] = {
    "radial-control": (radial_control, (5, 10, 30, 100)),
    "riccati": (riccati, (8, 60)),
    "radial-reaction": (radial_reaction, (6, 20, 100)),
    "ridge-wave": (ridge_wave, (7, 100)),
    "ridge-wave-clipped": (partial(ridge_wave, clipped=True), (40,)),
    "ridge-control": (ridge_control, (12, 80)),
    "ridge-ambiguity": (ridge_ambiguity, (25,)),
    "two-ridges": (two_ridges, (9, 50)),
    "chain": (chain, (5, 16, 50)),
    "chain-capped": (partial(chain, capped=True), (12,)),
    "basket-utility": (basket_utility, (5, 20, 50)),
    "basket-two-rates": (basket_two_rates, (6, 40)),
    "ridge-kinked": (partial(ridge_control, rough=True), (10, 100)),
    "separable-kinks": (separable_kinks, (10,)),
    "geometric-call": (geometric_call, (30,)),
    "basket-call": (basket_call, (5, 20)),
    "best-of": (best_of, (5, 15)),
}
