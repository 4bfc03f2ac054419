"""The whole call with `tol`, beside QuantLib's finite differences at their best for the same error in Y0."""

import time
from collections.abc import Callable
from functools import partial

import pandas as pd
import QuantLib as ql

from benchmarks.calls import known_value, least_of
from bsdelab.locations import PROJECT

# (steps in time, nodes in the price, nodes in the variance) ↦ price
Pricer = Callable[[int, int, int], float]

# A year of 360 days has a middle. These options are at the money, and all but one run for a year.
_TODAY, _DAYS = ql.Date(1, 1, 2001), ql.Actual360()
_HALFWAY, _EXPIRY = _TODAY + 180, _TODAY + 360
CALL, PUT = (ql.PlainVanillaPayoff(kind, 100) for kind in (ql.Option.Call, ql.Option.Put))
EUROPEAN, AMERICAN = ql.EuropeanExercise(_EXPIRY), ql.AmericanExercise(_TODAY, _EXPIRY)
_BERMUDAN = ql.BermudanExercise([_HALFWAY, _EXPIRY])
# A search gives up once a price takes so many seconds.
_PATIENCE = 10.0
# The grids that are tried grow by this factor, in these proportions.
_GROWTH = 1.3
_SHAPES = ((1, 2, 0.5), (1, 4, 1), (1, 8, 1), (1, 16, 2), (2, 1, 0.5), (8, 1, 0.5), (4, 1, 0.25))
# A grid counts if so many in a row are within the tolerance, so that a lucky cancellation does not.
_IN_A_ROW = 3


def _curve(rate: float) -> ql.YieldTermStructureHandle:
    return ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, rate, _DAYS))


def price_of(option: ql.Instrument, engine: ql.PricingEngine) -> float:
    ql.Settings.instance().evaluationDate = _TODAY
    option.setPricingEngine(engine)
    return option.NPV()


def market_of(rate: float, sigma: float) -> ql.BlackScholesProcess:
    volatility = ql.BlackConstantVol(_TODAY, ql.NullCalendar(), sigma, _DAYS)
    return ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)), _curve(rate), ql.BlackVolTermStructureHandle(volatility)
    )


def _vanilla(
    market: tuple[float, float], payoff: ql.Payoff, exercise: ql.Exercise, steps: int, prices: int, _: int
) -> float:
    engine = ql.FdBlackScholesVanillaEngine(market_of(*market), steps, prices)
    return price_of(ql.VanillaOption(payoff, exercise), engine)


def _up_and_out(steps: int, prices: int, _: int) -> float:
    option = ql.BarrierOption(ql.Barrier.UpOut, 125, 0, CALL, EUROPEAN)
    return price_of(option, ql.FdBlackScholesBarrierEngine(market_of(0.03, 0.15), steps, prices))


def _dividend(steps: int, prices: int, _: int) -> float:
    engine = ql.FdBlackScholesVanillaEngine(
        market_of(0.05, 0.2), ql.DividendVector([_HALFWAY], [5]), steps, prices
    )
    return price_of(ql.VanillaOption(CALL, EUROPEAN), engine)


def _heston(rate: float, variance: tuple[float, ...], steps: int, prices: int, variances: int) -> float:
    """`variance` is v0, kappa, theta, xi and rho."""
    process = ql.HestonProcess(_curve(rate), _curve(0), ql.QuoteHandle(ql.SimpleQuote(100)), *variance)
    engine = ql.FdHestonVanillaEngine(ql.HestonModel(process), steps, prices, variances)
    return price_of(ql.VanillaOption(CALL, EUROPEAN), engine)


def _bates_put(steps: int, prices: int, variances: int) -> float:
    spot, variance, jumps = ql.QuoteHandle(ql.SimpleQuote(100)), (0.04, 2, 0.04, 0.25, -0.5), (0.2, -0.5, 0.4)
    model = ql.BatesModel(ql.BatesProcess(_curve(0.03), _curve(0), spot, *variance, *jumps))
    engine = ql.FdBatesVanillaEngine(model, steps, prices, variances)
    return price_of(ql.VanillaOption(PUT, ql.EuropeanExercise(_HALFWAY)), engine)


def _heston_put(keys: tuple[float, ...], steps: int, prices: int, variances: int) -> float:
    spot, strike, T, rate, *variance = keys
    process = ql.HestonProcess(_curve(rate), _curve(0), ql.QuoteHandle(ql.SimpleQuote(spot)), *variance)
    engine = ql.FdHestonVanillaEngine(ql.HestonModel(process), steps, prices, variances)
    exercise = ql.AmericanExercise(_TODAY, _TODAY + round(360 * T))
    return price_of(ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), exercise), engine)


def _fixed_point() -> float:
    """QuantLib's engine for the American put alone, from the integral equation of its exercise boundary."""
    engine = ql.QdFpAmericanEngine(market_of(0.03, 0.15), ql.QdFpAmericanEngine.highPrecisionScheme())
    return price_of(ql.VanillaOption(PUT, AMERICAN), engine)


def _as_problem(keys: tuple[float, ...]) -> dict[str, object]:
    spot, strike, T, rate, v0, kappa, theta, xi, rho = keys
    return {
        **{"T": T, "x0": [spot, v0], "drift": [f"{rate}*x1", f"{kappa}*({theta} - x2)"], "correlation": rho},
        **{"diffusion": [["sqrt(x2)*x1", 0], [0, f"{xi}*sqrt(x2)"]], "driver": f"-{rate}*y"},
        **dict.fromkeys(["terminal", "obstacle"], f"max({strike} - x1, 0)"),
    }


# American puts under Heston's model: spot, strike, T, rate, v0, kappa, theta, xi and rho; the tolerance; and
# the value. The values but the first are QuantLib's, by Aitken's extrapolation, good to about 2e-4.
HESTON_PUTS = {
    "american-put-heston": ((10, 10, 0.25, 0.1, 0.0625, 5, 0.16, 0.9, 0.1), 1e-4, 0.520034),
    "at the money, 1 year": ((50, 50, 1, 0.05, 0.04, 2, 0.04, 0.3, -0.7), 1e-3, 3.0168),
    "in the money, 6 months": ((46, 50, 0.5, 0.03, 0.09, 1.5, 0.06, 0.5, -0.5), 1e-3, 5.4774),
    "out of the money, 3 years": ((56, 50, 3, 0.04, 0.03, 1, 0.05, 0.4, -0.3), 1e-3, 3.1342),
}
# Each with its tolerance.
PROBLEMS: dict[str, tuple[Pricer, float]] = {
    "black-scholes-call": (partial(_vanilla, (0.03, 0.15), CALL, EUROPEAN), 1e-5),
    "american-put": (partial(_vanilla, (0.03, 0.15), PUT, AMERICAN), 1e-5),
    "up-and-out-call": (_up_and_out, 1e-5),
    "bermudan-put": (partial(_vanilla, (0.05, 0.2), PUT, _BERMUDAN), 1e-5),
    "dividend-call": (_dividend, 1e-5),
    "heston-call": (partial(_heston, 0.03, (0.0225, 2, 0.0225, 0.25, -0.5)), 1e-4),
    "heston-fang-oosterlee": (partial(_heston, 0, (0.0175, 1.5768, 0.0398, 0.5751, -0.5711)), 1e-4),
    "bates-put": (_bates_put, 1e-4),
}
# Where QuantLib is allowed a larger error than the tolerance, which it would take minutes to meet.
_ALLOWED = {"american-put": 3e-5}


def finance() -> pd.DataFrame:
    rows = []
    for name, (pricer, tol) in PROBLEMS.items():
        value = known_value(name)
        (ours,) = least_of(name, tol, [PROJECT / "src"])
        seconds, error = _quickest(pricer, value, _ALLOWED.get(name, tol))
        rows.append((name, f"{tol:.0e}", ours.status, ours.seconds, abs(ours.Y0 - value), seconds, error))
    for name, (keys, tol, value) in HESTON_PUTS.items():
        (ours,) = least_of(_as_problem(keys), tol, [PROJECT / "src"])
        seconds, error = _quickest(partial(_heston_put, keys), value, tol)
        rows.append((name, f"{tol:.0e}", ours.status, ours.seconds, abs(ours.Y0 - value), seconds, error))
    started, error = time.process_time(), abs(_fixed_point() - known_value("american-put"))
    of_put = next(row for row in rows if row[0] == "american-put")
    rows.append(("american-put, by a fixed point", *of_put[1:5], time.process_time() - started, error))
    columns = ["problem", "tol", "status", "seconds", "error", "QuantLib, s", "its error"]
    return pd.DataFrame(rows, columns=columns)


def _quickest(pricer: Pricer, value: float, tol: float) -> tuple[float, float]:
    """The seconds and the error of the quickest grid within tol; or, if none is found, of the best one."""
    found: list[tuple[float, float]] = []
    for shape in _SHAPES:
        size, seconds, within = 16.0, 0.0, list[tuple[float, float]]()
        patience = min([_PATIENCE, *(s for s, e in found if e <= tol)])
        while len(within) < _IN_A_ROW and (within or seconds * _GROWTH**2 < patience):
            started = time.process_time()
            error = abs(pricer(*(round(size * share) for share in shape)) - value)
            seconds, size = time.process_time() - started, size * _GROWTH
            within = [*within, (seconds, error)] if error <= tol else []
        found.append(within[0] if within else (seconds, error))
    return min(found, key=lambda each: (max(each[1], tol), each[0]))
