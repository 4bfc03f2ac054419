"""Obstacles that are touched at a jump or a kink, so that the value is that of a barrier option."""

import math
from collections.abc import Callable

import numpy as np

from benchmarks.accuracy.conditions.barriers import knock_out
from benchmarks.accuracy.conditions.known import PAYOFFS, Market, market
from benchmarks.accuracy.family import Draw, typed
from benchmarks.accuracy.rough.brownian import Payoff
from benchmarks.accuracy.rough.known import ANY, DOMINANT, MILD, Rough, distance, drifting_market, logarithm


def barrier_option(
    m: Market, side: int, level: float, rebate: float, g: Payoff, strike: float = 100
) -> Callable[[float, float], float]:
    """It pays the rebate at a level above, or below if `side` is -1, and otherwise g at T."""
    motion, kinks = logarithm(m).facing(side), [side * math.log(level / strike)]

    def u(tau: float, x: float) -> float:
        gap = side * math.log(level / x)
        at_expiry = motion.killed(tau, gap, lambda w: g(level * np.exp(-side * w)), kinks)
        return rebate * motion.touch(tau, gap) + at_expiry

    return u


def _level(draw: Draw, m: Market, side: int) -> float:
    return typed(m.x0 * math.exp(side * distance(draw, logarithm(m), m.T, side)), 8)


def _length(m: Market) -> float:
    return m.x0 * logarithm(m).layer(m.T)


def _beyond(draw: Draw, side: int, level: float | str) -> str:
    return f"(x {'>' if side == 1 else '<'}{draw.pick('=', '')} {level})"


def digital(draw: Draw, side: int) -> Rough:
    m, size = drifting_market(draw, ANY, draw.pick(1, -1)), draw.pick(1, 100, 1e6)
    level = _level(draw, m, side)
    payoff, u = f"{size}*{_beyond(draw, side, level)}", barrier_option(m, side, level, size, np.zeros_like)
    return Rough(m.keys(payoff, obstacle=payoff), u, _length(m), [level])


def deferred_touch(draw: Draw) -> Rough:
    """A one-touch option that pays at T."""
    m, side = drifting_market(draw, ANY, draw.pick(1, -1)), draw.pick(1, -1)
    level, motion = _level(draw, m, side), logarithm(m).facing(side)._replace(rate=0)
    payoff = _beyond(draw, side, level)

    def u(tau: float, x: float) -> float:
        return math.exp(-m.r * tau) * motion.touch(tau, side * math.log(level / x))

    return Rough(m.keys(payoff, obstacle=f"exp(-{m.r}*(T - t))*{payoff}"), u, _length(m), [level])


def moving_touch(draw: Draw) -> Rough:
    """The level grows exponentially, so it stands still for a price with a higher yield."""
    m, side, growth = drifting_market(draw, MILD, draw.pick(1, -1)), draw.pick(1, -1), draw(-0.1, 0.1)
    relative = m._replace(q=m.q + growth)
    level = _level(draw, relative, side)
    value = barrier_option(relative, side, level, 1, np.zeros_like)
    obstacle = _beyond(draw, side, f"{level}*exp({growth}*t)")
    problem = m.keys(obstacle.replace("*t)", "*T)"), obstacle=obstacle)
    return Rough(problem, lambda tau, x: value(tau, x * math.exp(-growth * (m.T - tau))), _length(m), [level])


def capped(draw: Draw, side: int, is_short: bool = False) -> Rough:
    """A call, or a put if `side` is -1, whose yield is such that it is never exercised before its cap."""
    m = drifting_market(draw, ANY, side)
    level = _level(draw, m, side)
    # Waiting pays while side × (rK - qx) ≥ 0. For a call q < r, and for a put q > r.
    nearest = max(level * m.q / m.r, 0) if side == 1 else level * m.q / m.r
    strike = level * math.exp(-side * abs(math.log(level / m.x0)) * draw(0.5, 1.5))
    strike = typed(side * max(side * strike, side * (nearest + 0.01 * (level - nearest))), 8)
    cap, sign = typed(side * (level - strike), 10), -1 if is_short else 1
    value = barrier_option(m, side, level, cap, lambda x: np.maximum(side * (x - strike), 0), strike)
    payoff = f"{sign}*min(max({side}*(x - {strike}), 0), {cap})"
    problem = m.keys(payoff, **{"upper_obstacle" if is_short else "obstacle": payoff})
    return Rough(problem, lambda tau, x: sign * value(tau, x), _length(m), [level])


def convertible(draw: Draw) -> Rough:
    """A callable convertible bond without coupons or dividends ends when the share reaches the call price."""
    m, price = market(draw)._replace(T=draw.log(0.5, 10), x0=draw(60, 102)), draw(103, 150)
    value = barrier_option(m, 1, price, price, lambda x: np.maximum(x, 100))
    problem = m.keys("max(x, 100)", obstacle="x", upper_obstacle=f"max(x, {price})")
    return Rough(problem, lambda tau, x: x if x >= price else value(tau, x), _length(m), [price])


def corridor(draw: Draw, kind: str) -> Rough:
    """1 is paid at the upper level. The lower one pays 1 too, or is an opponent's choice, or knocks out."""
    m = market(draw, (0, 0.08))
    low, high = (
        typed(m.x0 * math.exp(side * m.sigma * math.sqrt(m.T) * draw.log(0.1, 2)), 5) for side in (-1, 1)
    )
    above, at_low = f"1*(x >= {high})", float(kind == "double")
    problem = {
        "double": m.keys(f"{above} + (x <= {low})", obstacle=f"{above} + (x <= {low})"),
        "game": m.keys(above, obstacle=above, upper_obstacle=f"1*(x > {low})"),
        "knock-out": m.keys(above, obstacle=above, domain=[low, "inf"], boundary=0),
    }[kind]

    def u(tau: float, x: float) -> float:
        if not low < x < high:
            return 1.0 if x >= high else at_low
        return knock_out(
            m._replace(T=tau), low, high, np.zeros_like, lambda t, end: 1.0 if end == high else at_low
        )(x)

    return Rough(problem, u, min(_length(m), (high - low) / 2), [low, high])


def knock_out_call(draw: Draw) -> Rough:
    """Without dividends, an American up-and-out call is exercised at the barrier and not before."""
    m = market(draw)
    level = typed(max(m.x0, 100) * math.exp(m.sigma * math.sqrt(m.T) * draw.log(0.1, 2)), 5)
    problem = m.keys(PAYOFFS[1], obstacle=PAYOFFS[1], domain=[0, level], boundary=PAYOFFS[1])
    return Rough(
        problem, barrier_option(m, 1, level, level - 100, lambda x: np.maximum(x - 100, 0)), _length(m)
    )


def two_rebates(draw: Draw) -> Rough:
    """Each end has its value. The drift leaves X a chance below exp(-40) to reach the one upstream."""
    side = draw.pick(1, -1)
    m, rebate, unpaid = drifting_market(draw, DOMINANT, side), draw(1, 10), draw(0, 10)
    level, upstream = _level(draw, m, side), typed(100 * math.exp(-side * 3 * logarithm(m).spread(m.T)), 6)
    problem = m.keys(PAYOFFS[side], domain=[upstream, level][::side], boundary=[unpaid, rebate][::side])
    value = barrier_option(m, side, level, rebate, lambda x: np.maximum(side * (x - 100), 0))
    back = logarithm(m).facing(-side)

    def u(tau: float, x: float) -> float:
        return value(tau, x) + (unpaid - value(tau, upstream)) * back.touch(
            tau, side * math.log(x / upstream)
        )

    return Rough(problem, u, _length(m))
