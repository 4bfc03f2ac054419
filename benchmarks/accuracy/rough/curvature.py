"""Drivers with a kink in u_xx, where the sign of u_xx is known."""

import math

import numpy as np

from benchmarks.accuracy.conditions.known import PAYOFFS, Market, market
from benchmarks.accuracy.family import Draw, lognormal_call, typed
from benchmarks.accuracy.rough.coefficients import oscillating_value
from benchmarks.accuracy.rough.contact import barrier_option
from benchmarks.accuracy.rough.known import ANY, Rough, drifting_market, keys, logarithm


def _vanilla(draw: Draw, m: Market, sign: int, term: str, sigma: float) -> Rough:
    """A long option, or a short one if `sign` is -1, on which the driver's `term` makes the volatility σ."""
    side = draw.pick(1, -1)
    strike = typed(m.x0 * math.exp((m.r - m.q) * m.T + sigma * math.sqrt(m.T) * draw(-1, 1)), 6)

    def u(tau: float, x: float) -> float:
        forward, spread = x * math.exp((m.r - m.q) * tau), sigma * math.sqrt(tau)
        return sign * math.exp(-m.r * tau) * float(lognormal_call(forward, spread, strike, side))

    problem = m.keys(f"{sign}*max({side}*(x - {strike}), 0)", driver=f"-{m.r}*y + {term}")
    return Rough(problem, u, m.x0 * min(sigma * math.sqrt(m.T), 1) / 2)


def _dearest(m: Market, low: float, high: float) -> str:
    """What the dearest volatility between the two adds to the generator."""
    return f"x^2/2*(max({high}^2*u_xx, {low}^2*u_xx) - {m.sigma}^2*u_xx)"


def uncertain(draw: Draw, sign: int) -> Rough:
    m = drifting_market(draw, ANY, draw.pick(1, -1))
    low, high = typed(m.sigma * draw.pick(1, draw(0.2, 0.9))), typed(m.sigma * draw(1.1, 2.5))
    return _vanilla(draw, m, sign, _dearest(m, low, high), high if sign == 1 else low)


def leland(draw: Draw, sign: int, numbers: tuple[float, float] = (0.05, 0.95)) -> Rough:
    """With a Leland number above 1, the equation is parabolic on convex functions alone."""
    m, number = market(draw, (0, 0.05)), draw(*numbers)
    term = f"{number}*{m.sigma}^2/2*x^2*abs(u_xx)"
    return _vanilla(draw, m, sign, term, m.sigma * math.sqrt(1 + sign * number))


def uncertain_digital(draw: Draw) -> Rough:
    """u is convex below the strike and concave above, so the dearest volatility jumps there."""
    T, r, high, strike = draw.log(0.1, 5), draw(0, 0.1), draw.log(0.2, 3), draw(-1, 1)
    low = typed(high * draw(0.1, 0.8))
    x0 = typed(strike + math.sqrt(T) * draw(-high, low), 4)
    driver = f"-{r}*y + ({high}^2 - {low}^2)/2*max(u_xx, 0)"
    problem = keys(T, x0, diffusion=f"{low}", driver=driver, terminal=f"1*(x > {strike})")
    u = oscillating_value(strike, high, low, r, lambda x: 1.0 * (x > strike), strike)
    return Rough(problem, u, low * math.sqrt(T), [strike])


def uncertain_knock_out(draw: Draw) -> Rough:
    """A down-and-out call on a price without a drift stays convex."""
    m = market(draw)
    m, high = m._replace(q=m.r), typed(m.sigma * draw(1.1, 2))
    level = typed(min(m.x0, 100) * math.exp(-m.sigma * math.sqrt(m.T) * draw.log(0.1, 1.5)), 5)
    driver = f"-{m.r}*y + {_dearest(m, typed(m.sigma * draw(0.3, 1)), high)}"
    u = barrier_option(m._replace(sigma=high), -1, level, 0, lambda x: np.maximum(x - 100, 0))
    problem = m.keys(PAYOFFS[1], driver=driver, domain=[level, "inf"], boundary=0)
    return Rough(problem, u, m.x0 * logarithm(m).layer(m.T))
