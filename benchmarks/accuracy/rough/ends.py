"""Ends that reflect, lose heat or have values of their own, and coupled equations on a domain."""

import math

import numpy as np
from scipy.optimize import brentq

from benchmarks.accuracy.conditions.known import market
from benchmarks.accuracy.family import Array, Draw, gauss, typed
from benchmarks.accuracy.rough.brownian import Motion
from benchmarks.accuracy.rough.coefficients import payoff
from benchmarks.accuracy.rough.known import ANY, Rough, distance, keys, logarithm

# The series on an interval has this many terms, which is enough down to a ten-thousandth of T.
_MODES = 500


def half_line(draw: Draw, is_robin: bool) -> Rough:
    """X is reflected at 0, where u_x is 0 or proportional to y."""
    T, r, sigma, direction = draw.log(0.1, 10), draw(0, 0.1), draw.log(0.1, 2), draw.pick(1, -1)
    motion = Motion(typed(direction * draw.log(*ANY) * sigma / math.sqrt(T)), sigma, r)
    x0, travel = typed(distance(draw, motion, T, -1)), abs(motion.drift) * T
    # A drift towards the end holds X there, so a smaller loss then has the same effect.
    loss = typed(
        is_robin * draw.log(0.1, 3) / (motion.spread(T) + travel if direction < 0 else motion.layer(T))
    )
    strike = typed(max(x0 + motion.drift * T, 0) + motion.layer(T) * draw(0.2, 1), 5)
    terminal, g = payoff(draw, strike, typed(motion.spread(T)))
    problem = keys(T, x0, drift=f"{motion.drift}", diffusion=f"{sigma}", driver=f"-{r}*y", terminal=terminal)
    problem |= {"domain": [0, "inf"], "boundary": [{"u_x": f"{loss}*y" if loss else 0}, 0]}
    return Rough(problem, lambda tau, x: motion.reflected(tau, x, g, [strike], loss), motion.layer(T))


def lookback(draw: Draw) -> Rough:
    """A floating-strike put in units of the share, where x is the running maximum over the price."""
    m = market(draw, (0, 0.05))
    m = m._replace(r=m.q, q=m.r, x0=typed(math.exp(m.sigma * math.sqrt(m.T) * draw.log(0.01, 1)), 5))
    motion, problem = logarithm(m), m.keys("x - 1", domain=[1, "inf"], boundary=[{"u_x": 0}, 0])
    return Rough(problem, lambda tau, x: motion.reflected(tau, math.log(x), np.expm1), motion.layer(m.T))


def interval(draw: Draw, kinds: tuple[str, str]) -> Rough:
    """Each end has a value, a flux or Robin's condition. u is a stationary part and a series of sines."""
    width, sigma, r = draw.log(0.5, 20), draw.log(0.2, 2), draw(0.02, 0.3)
    T, strike = typed((width / sigma) ** 2 * draw.log(0.03, 0.5)), typed(width * draw(0.2, 0.8))
    r, (terminal, g) = typed(r / T), payoff(draw, strike, typed(width / 4))
    losses = [{"value": math.inf, "flux": 0, "robin": typed(draw.log(0.3, 30) / width)}[k] for k in kinds]
    # Within these bounds on the drift, every mode is a sine.
    tilt = 0.9 * draw(-min(losses[0], 4 / width), min(losses[1], 4 / width))
    motion, data = Motion(typed(tilt * sigma**2), sigma, r), [draw(0.5, 5), draw(0.5, 5)]
    tilt, exponents = motion.drift / sigma**2, np.array(motion.exponents())

    boundary, rows = [], []
    for kind, loss, datum, end, inward in zip(kinds, losses, data, (0, width), (1, -1), strict=True):
        formula, row = {
            "value": (datum, np.ones(2)),
            "flux": ({"u_x": f"{-inward * datum}/{width}"}, -inward * width * exponents),
            "robin": ({"u_x": f"{inward * loss}*(y - {datum})"}, 1 - inward * exponents / (loss or 1)),
        }[kind]
        boundary.append(formula)
        rows.append(row * np.exp(exponents * end))
    amplitudes = np.linalg.solve(rows, data)

    def steady(x: float | Array) -> Array:
        return np.exp(np.multiply.outer(x, exponents)) @ amplitudes

    def phase(frequency: float, turns: int) -> float:
        at_ends = math.atan2(frequency, losses[0] + tilt) + math.atan2(frequency, losses[1] - tilt)
        return frequency * width + at_ends - turns * math.pi

    frequencies = np.array(
        [brentq(phase, 1e-300, (n + 1) * math.pi / width, (n,), xtol=1e-15) for n in range(1, _MODES + 1)]
    )
    shifts, (w, weights) = np.arctan2(frequencies, losses[0] + tilt), gauss(0, width, [strike])
    modes = np.sin(np.outer(frequencies, w) + shifts[:, None])
    terms = modes @ (weights * np.exp(tilt * w) * (g(w) - steady(w))) / (modes**2 @ weights)
    decays = r + sigma**2 / 2 * (frequencies**2 + tilt**2)

    def u(tau: float, x: float) -> float:
        series = terms * np.exp(-decays * tau) @ np.sin(frequencies * x + shifts)
        return float(steady(x) + math.exp(-tilt * x) * series)

    problem = keys(T, typed(width * draw(0.02, 0.98)), drift=f"{motion.drift}", diffusion=f"{sigma}")
    problem |= {"driver": f"-{r}*y", "terminal": terminal, "domain": [0, width], "boundary": boundary}
    return Rough(problem, u, width / 8)


def burgers(draw: Draw) -> Rough:
    """A travelling front with y as the drift. Each end is given the front's own value or slope."""
    T, height, speed = draw(0.5, 2), draw(0.3, 1), draw(1.1, 2)
    sigma = typed(speed * math.sqrt(T) / draw.log(1, 30))
    width = typed(sigma**2 / height)
    height = sigma**2 / width
    front = f"tanh((x - {speed}*t)/{width})"
    value, slope = f"{speed} + {height}*{front}", {"u_x": f"{height}/{width}*(1 - {front}^2)"}
    problem = keys(T, typed(width * draw(-1, 1)), drift="y", diffusion=f"{sigma}", driver="0")
    problem["terminal"] = value.replace("*t)", "*T)")
    problem["domain"] = [typed(-width * draw(1.2, 4)), typed(1.2 * width + speed * T * draw(0.3, 1.2))]
    problem["boundary"] = [draw.pick(value, slope), draw.pick(value, slope)]
    return Rough(problem, lambda tau, x: speed + height * math.tanh((x - speed * (T - tau)) / width), width)


def steered_exit(draw: Draw) -> Rough:
    """X is steered at a quadratic cost, and a fee is due unless it reaches 0. exp(-u/σ²) is linear."""
    T, sigma = draw.log(0.2, 5), draw.log(0.2, 2)
    motion, fee = Motion(0, sigma, 0), typed(sigma**2 * draw.log(0.3, 8))

    def u(tau: float, x: float) -> float:
        return -(sigma**2) * math.log1p(math.expm1(-fee / sigma**2) * (1 - motion.touch(tau, x)))

    problem = keys(T, typed(motion.spread(T) * draw(0.1, 2)), drift=f"-z/{sigma}", diffusion=f"{sigma}")
    problem |= {"driver": f"(z/{sigma})^2/2", "terminal": f"{fee}", "domain": [0, "inf"], "boundary": 0}
    return Rough(problem, u, motion.spread(T) / 2)
