"""The whole call with `tol`, beside QuantLib's finite differences at their best for the same error in Y0."""

import math
import time
from collections.abc import Callable
from functools import partial

import pandas as pd
import QuantLib as ql

from benchmarks.calls import least_of
from bsdelab.locations import PROJECT

# (steps in time, nodes in the price, nodes in the variance) ↦ price
Pricer = Callable[[int, int, int], float]

_TODAY = ql.Date(1, 1, 2001)
# A search gives up once a price takes so many seconds.
_PATIENCE = 20.0
# The grids that are tried grow by this factor, in these proportions.
_GROWTH, _SHAPES = 1.3, ((1, 2, 0.5), (1, 4, 1), (1, 8, 1), (1, 16, 2))


def _curve(rate: float) -> ql.YieldTermStructureHandle:
    return ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, rate, ql.Actual365Fixed()))


def _call(engine: ql.PricingEngine) -> float:
    """At the money, for one year."""
    ql.Settings.instance().evaluationDate = _TODAY
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(_TODAY + 365))
    option.setPricingEngine(engine)
    return option.NPV()


def _black_scholes(steps: int, prices: int, _: int) -> float:
    volatility = ql.BlackConstantVol(_TODAY, ql.NullCalendar(), 0.15, ql.Actual365Fixed())
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)), _curve(0.03), ql.BlackVolTermStructureHandle(volatility)
    )
    return _call(ql.FdBlackScholesVanillaEngine(process, steps, prices))


def _heston(rate: float, variance: tuple[float, ...], steps: int, prices: int, variances: int) -> float:
    """`variance` is v0, kappa, theta, xi and rho."""
    process = ql.HestonProcess(_curve(rate), _curve(0), ql.QuoteHandle(ql.SimpleQuote(100)), *variance)
    return _call(ql.FdHestonVanillaEngine(ql.HestonModel(process), steps, prices, variances))


# Each with its tolerance and its known value.
PROBLEMS: dict[str, tuple[Pricer, float, float]] = {
    "black-scholes-call": (_black_scholes, 1e-5, 7.485087593912603),
    "heston-call": (partial(_heston, 0.03, (0.0225, 2, 0.0225, 0.25, -0.5)), 1e-4, 7.379832496149447),
    "heston-fang-oosterlee": (
        partial(_heston, 0, (0.0175, 1.5768, 0.0398, 0.5751, -0.5711)),
        1e-4,
        5.785155434,
    ),
}


def finance() -> pd.DataFrame:
    rows = []
    for name, (pricer, tol, value) in PROBLEMS.items():
        (ours,) = least_of(name, tol, [PROJECT / "src"])
        seconds, error = _quickest(pricer, value, tol)
        rows.append((name, f"{tol:.0e}", ours.status, ours.seconds, abs(ours.Y0 - value), seconds, error))
    columns = ["problem", "tol", "status", "seconds", "error", "QuantLib, s", "its error"]
    return pd.DataFrame(rows, columns=columns)


def _quickest(pricer: Pricer, value: float, tol: float) -> tuple[float, float]:
    """The seconds and the error of the quickest grid within tol; or, if none is found, of the best one.

    A lucky cancellation counts, which favours QuantLib.
    """
    tried: list[tuple[float, float]] = []
    for shape in _SHAPES:
        size, seconds, error = 16.0, 0.0, math.inf
        while error > tol and seconds * _GROWTH**3 < min([_PATIENCE, *(s for s, e in tried if e <= tol)]):
            started = time.process_time()
            error = abs(pricer(*(round(size * share) for share in shape)) - value)
            seconds, size = time.process_time() - started, size * _GROWTH
            tried.append((seconds, error))
    return min(tried, key=lambda each: (max(each[1], tol), each[0]))
