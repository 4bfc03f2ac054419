"""Source terms, by Duhamel's formula or manufactured."""

import cmath
import math

import numpy as np
from scipy.special import ndtr

from benchmarks.accuracy.family import (
    COARSE,
    KINKED,
    SMOOTH,
    Draw,
    Solved,
    annuity,
    function,
    gauss,
    keys,
    lognormal_call,
    lognormal_digital,
    typed,
)


def seasonal(draw: Draw) -> Solved:
    """Whole periods, which steps of equal length may all meet at one phase."""
    T, f = draw.pick(*((years, 1) for years in (4, 8, 16, 24, 27, 36)), (1, 12), (2, 52), (1, 250), (6, 4))
    r, A, b, phase = draw(0.01, 0.1), draw.log(0.1, 1e4), draw.log(0.02, 1), draw.pick(0, draw(0, 6))
    rate = complex(r, -2 * math.pi * f)

    def u(tau: float, x: float) -> float:
        wave = cmath.exp(1j * (phase - 2 * math.pi * f * tau)) * (1 - cmath.exp(-rate * tau)) / rate
        return A * (annuity(r, tau) + b * wave.real)

    driver = draw.pick("-r*y", "-r*(y + max(y, 0))/2") + " + A*(1 + b*cos(2*pi*f*t + phase))"
    return Solved(keys(T, 0.0, "0", "1", driver, "0", r=r, A=A, b=b, f=f, phase=phase), u, 1, KINKED)


def brief(draw: Draw) -> Solved:
    """A payment in proportion to the price, spread over as little as T/500."""
    T, x0, sigma, r = draw.log(0.1, 30), draw.log(1, 1000), draw(0.1, 0.3), draw(0, 0.06)
    date, w = typed(T * draw(0.15, 0.85)), typed(T * draw.log(0.002, 0.03))
    source, still_due = draw.pick(
        ("(t > date)*(t < date + w)", lambda t: min(max((date + w - t) / w, 0), 1)),
        ("exp(-((t - date)/w)^2/2)/sqrt(2*pi)", lambda t: ndtr((date - t) / w) - ndtr((date - T) / w)),
    )
    parameters = {"r": r, "sigma": sigma, "date": date, "w": w, "q": (q := draw.log(0.01, 1))}
    problem = keys(T, x0, "r*x", "sigma*x", f"-r*y + q*x/w*{source}", "x", **parameters)
    return Solved(problem, lambda tau, x: x * (1 + q * still_due(T - tau)), x0 / 2, KINKED, 0, [date + w / 2])


def running(draw: Draw) -> Solved:
    """A call or a corridor that accrues all the time."""
    T, x0, sigma, r = draw.log(0.1, 10), draw.log(0.02, 1000), draw.log(0.08, 0.5), draw(0, 0.06)
    spread = sigma * math.sqrt(T)
    L, K = (typed(x0 * math.exp(sign * spread * draw(0.15, 1.2)), 5) for sign in (-1, 1))
    source, mean, digits = draw.pick(
        ("max(x - K, 0)", lambda F, s: lognormal_call(F, s, K), KINKED),
        ("max(L - x, 0)", lambda F, s: lognormal_call(F, s, L, -1), KINKED),
        ("(x > L)*(x < K)", lambda F, s: lognormal_digital(F, s, L) - lognormal_digital(F, s, K), COARSE),
    )

    def u(tau: float, x: float) -> float:
        roots, weights = gauss(0, math.sqrt(tau))
        growth = np.exp(r * roots**2)
        return weights @ (2 * roots * mean(x * growth, sigma * roots) / growth)

    problem = keys(T, x0, "r*x", "sigma*x", f"-r*y + {source}", "0", r=r, sigma=sigma, K=K, L=L)
    return Solved(problem, u, min(K - x0, x0 - L) / 2, digits, x0 * T)


def hot_spot(draw: Draw) -> Solved:
    """A narrow source up to four standard deviations from x0, steady or in a pulse, in any units."""
    T, spread, rise = draw.log(1e-5, 1e3), draw.log(1e-6, 100), draw.log(0.1, 100)
    D, L, m = typed(spread**2 / (2 * T)), typed(spread * draw.log(0.05, 1)), typed(spread * draw(0, 4))
    w, base = typed(T * draw.pick(draw.log(0.004, 0.1), 3)), draw.pick(0, typed(rise * draw.log(0.1, 100)))
    A = typed(rise / min(w, T) * spread / L * math.exp(m**2 / (2 * (spread**2 + L**2))))

    def u(tau: float, x: float) -> float:
        s, weights = gauss(0, tau, share=3)
        variance = L * L + 2 * D * s
        exponent = -((x - m) ** 2) / (2 * variance) - ((tau - s) / w) ** 2
        return base + A * L * weights @ (np.exp(exponent) / np.sqrt(variance))

    driver = "A*exp(-((x - m)/L)^2/2 - ((T - t)/w)^2)"
    problem = keys(T, 0.0, "0", "sqrt(2*D)", driver, "base", D=D, A=A, m=m, L=L, w=w, base=base)
    return Solved(problem, u, max(L, m / 8), (3, 6), events=[T - min(w, T) / 2])


def stiff(draw: Draw) -> Solved:
    """Y relaxes, up to a hundred thousand times within T, to a moving wave."""
    T, sigma, A = draw.log(0.05, 20), draw.log(0.05, 5), draw.log(0.01, 1000)
    k, f = typed(draw.log(20, 1e5) / T), typed(draw(-8, 8) / T)
    L = typed(sigma * math.sqrt(T) * draw.log(0.2, 3))
    rate = complex(k + (sigma / L) ** 2 / 2, -f)

    def u(tau: float, x: float) -> float:
        wave = cmath.exp(1j * (x / L + f * (T - tau))) * (1 - cmath.exp(-rate * tau)) / rate
        return A * (2 * -math.expm1(-k * tau) + k * wave.real)

    driver = "-k*(y - A*(2 + cos(x/L + f*t)))"
    return Solved(
        keys(T, typed(L * draw(-3, 3)), "0", "sigma", driver, "0", sigma=sigma, k=k, A=A, L=L, f=f), u, L
    )


def stiff_step(draw: Draw) -> Solved:
    """Y relaxes to a step, so that it has a thin layer next to x0."""
    T, sigma = draw.log(0.1, 10), draw.log(0.1, 3)
    k = typed(draw.log(10, 1000) / T)
    K = typed(draw.pick(-1, 1) * draw(0.5, 2.5) * sigma / math.sqrt(2 * k))

    def u(tau: float, x: float) -> float:
        roots, weights = gauss(0, math.sqrt(min(tau, 40 / k)))
        return weights @ (2 * k * roots * np.exp(-k * roots**2) * ndtr((x - K) / (sigma * roots)))

    problem = keys(T, 0.0, "0", "sigma", "-k*(y - (x > K))", "0", sigma=sigma, k=k, K=K)
    return Solved(problem, u, abs(K) / 2, COARSE)


def manufactured(draw: Draw, d: int = 1) -> Solved:
    """No driver lets an error grow by more than about e³, so each is well conditioned."""
    T, L, A = draw.log(0.01, 30), draw.log(0.01, 100), draw.log(1e-3, 1e4)
    xs = ["x"] if d == 1 else [f"x{k + 1}" for k in range(d)]
    z, last = xs[0].replace("x", "z"), xs[-1].replace("x", "z")
    phase = f"({' + '.join(f'{draw(0.5, 1)}*{x}' for x in xs)})/L + {draw(-3, 3)}*t/T"
    shape = draw.pick("sin({})", "tanh({})", "exp(-({})^2/2)", "1/(1 + ({})^2)", "log(1 + ({})^2)")
    solution = f"A*(1.5 + {shape.format(phase)}{f'*cos({xs[-1]}/L)' if d > 1 else ''})"
    driver = draw.pick(
        "-k*y^3/A^2",
        "-k*(y - A*sin(y/A)/2)",
        "2*A*sin(y/A)/T",
        f"y*{z}/(2*A*sqrt(T))",
        f"-k*y + sqrt(A^2/T + {last}^2)/sqrt(T)",
        f"-y/T - {z}^2/(2*A)",
    )
    drift, diffusion = draw.pick(
        ("b", "sigma"),
        *[("b - kappa*{0}", "sigma*(1 + sin({0}/L)/3)"), ("b*cos({0}/L)", "sigma*(1 + t/T)/2")][: 3 - d],
    )
    x0 = [typed(L * draw(-1, 1)) for _ in xs]
    coefficients = [drift.format(x) for x in xs] if d > 1 else drift.format("x"), diffusion.format(xs[0])
    parameters = {
        "sigma": typed(L / math.sqrt(T) * draw.log(0.1, 2.5 / d)),
        "k": typed(draw.log(0.2, 1000 if d == 1 else 5) / T),
        "b": typed(L / T * draw(-4, 4) / d),
        "kappa": typed(draw.log(0.2, 10) / T),
    }
    problem = keys(T, x0 if d > 1 else x0[0], *coefficients, driver, solution, A=A, L=L, **parameters)
    return _made_exact(problem, [L] * d, SMOOTH)


def singular(draw: Draw) -> Solved:
    """The manufactured source is infinite, and integrable, at the one point t = T, x = 0."""
    T, p = draw.log(0.2, 3), draw(0.4, 0.9)
    x0, driver = draw.pick(0.0, draw(-0.5, 0.5)), draw.pick("-y", "z^2/2", "sin(y)")
    problem = keys(T, x0, "0", "sigma", driver, "1 + sin((T - t + x^2)^p)", sigma=draw(0.5, 1.2), p=p)
    return _made_exact(problem, math.sqrt(T) / 2, (1.5, 2.5))


def _made_exact(problem: dict, length: float | list[float], digits: tuple[float, float]) -> Solved:
    """What was given as the terminal condition becomes the solution at all times."""
    problem |= {"solution": problem.pop("terminal"), "manufactured": True}
    solution = function(problem, "solution")
    return Solved(problem, lambda tau, x: solution(problem["T"] - tau, x), length, digits)
