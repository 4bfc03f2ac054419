"""Optimal stopping that is over long before T, so that the perpetual contract has the same value."""

import math
from collections.abc import Callable

from scipy.optimize import brentq
from scipy.special import ndtr

from benchmarks.accuracy.conditions.known import PAYOFFS, Market
from benchmarks.accuracy.family import Draw, typed
from benchmarks.accuracy.rough.known import DOMINANT, Rough, drifting_market, logarithm


def _perpetual(m: Market, side: int) -> tuple[float, float]:
    """Of a call, or a put if `side` is -1: the power of x in its value, and where it is exercised."""
    power = logarithm(m).exponents()[side == 1]
    return power, 100 * power / (power - 1)


def _still_near(m: Market) -> float:
    """Chernoff's bound on the perpetual value at X_T, over the strike, for a drift out of the money."""
    motion = logarithm(m)
    return math.exp(-((math.log(m.x0 / 100) + motion.drift * m.T) ** 2) / (2 * motion.spread(m.T) ** 2))


def american(draw: Draw, side: int, is_favoured: bool) -> Rough:
    """The drift carries X out of the money, or if it `is_favoured`, into exercise by a wide margin."""
    m = drifting_market(draw, DOMINANT, side if is_favoured else -side)
    if is_favoured:
        # A finite boundary needs a yield, and the rate then makes up the drift.
        least = draw(0.02, 0.1)
        r, q = (least + abs(m.r - m.q), least)[::side]
        m = m._replace(r=typed(r, 4), q=typed(q, 4))
    (power, level), motion = _perpetual(m, side), logarithm(m)
    if is_favoured:
        travel = abs(motion.drift) * m.T
        gap = (travel - 7 * motion.spread(m.T)) * draw(0.1, 1)
        m = m._replace(x0=typed(level * math.exp(-side * gap), 6))
        error = abs(level - 100) * ndtr((abs(math.log(m.x0 / level)) - travel) / motion.spread(m.T))
    else:
        m = m._replace(x0=typed(100 * math.exp(draw(-2, 0.8) / power), 8))
        error = 100 * _still_near(m)

    def u(tau: float, x: float) -> float:
        return side * (x - 100) if side * (x - level) >= 0 else abs(level - 100) * (x / level) ** power

    problem = m.keys(PAYOFFS[side], obstacle=PAYOFFS[side])
    return Rough(problem, u, m.x0 * motion.layer(m.T), [level], float(error))


def game_put(draw: Draw) -> Rough:
    """Its writer may cancel it for a penalty below the put's value at the strike, and does so there."""
    m = drifting_market(draw, DOMINANT, 1)
    (power, level), motion = _perpetual(m, -1), logarithm(m)
    penalty = typed((100 - level) * (100 / level) ** power * draw(0.1, 0.9))
    m = m._replace(x0=typed(100 * math.exp(-draw(0.1, 2) / power), 8))
    exercise, below = _put_up_to(m, 100, penalty)

    def u(tau: float, x: float) -> float:
        return penalty * (x / 100) ** power if x >= 100 else below(x)

    problem = m.keys(PAYOFFS[-1], obstacle=PAYOFFS[-1], upper_obstacle=f"{PAYOFFS[-1]} + {penalty}")
    return Rough(
        problem, u, min(m.x0 * motion.layer(m.T), 100 - exercise), [exercise, 100], 100 * _still_near(m)
    )


def _put_up_to(m: Market, end: float, rebate: float) -> tuple[float, Callable[[float], float]]:
    """Where a perpetual put that pays a rebate at `end` is exercised, and its value."""
    falling, rising = logarithm(m).exponents()

    def pasted(level: float, x: float) -> float:
        """The stationary solution that has the payoff's value and slope at `level`."""
        share = (-level - falling * (100 - level)) / (rising - falling)
        return share * (x / level) ** rising + (100 - level - share) * (x / level) ** falling

    level = brentq(lambda level: pasted(level, end) - rebate, _perpetual(m, -1)[1], 100, xtol=1e-14)
    return level, lambda x: 100 - x if x <= level else pasted(level, x)


def knock_out_put(draw: Draw) -> Rough:
    """An American up-and-out put, with time enough for X to leave the interval in which it is held."""
    m, end = Market(1, 100, draw(0.04, 0.12), draw(0, 0.03), draw(0.15, 0.4)), draw(102, 125)
    level, value = _put_up_to(m, end, 0)
    crossing = (math.log(end / level) / m.sigma) ** 2
    m = m._replace(T=typed(draw(5, 8) * crossing), x0=typed(level + (end - level) * draw(0.05, 0.95), 4))
    # No drift or start keeps X inside more often than none and the middle do.
    survival = 4 / math.pi * math.exp(-(math.pi**2) * m.T / (2 * crossing))
    problem = m.keys(PAYOFFS[-1], obstacle=PAYOFFS[-1], domain=[0, end], boundary=0)
    return Rough(problem, lambda tau, x: value(x), (end - level) / 4, [level], (100 - level) * survival)
