"""Puts under tables, beside a plain Crank–Nicolson solver; and Greeks, beside QuantLib's formulas."""

import time
from collections.abc import Iterator
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
import QuantLib as ql
import xarray as xr
from scipy.interpolate import RegularGridInterpolator
from scipy.linalg import solve_banded

import bsdelab
from benchmarks.finance import AMERICAN, CALL, EUROPEAN, PUT, market_of, price_of

_PAYOFF = "max(100 - x, 0)"
_RATE_TIMES = np.linspace(0, 1, 10) ** 1.3
_RATES = 0.02 + 0.02 * np.sqrt(_RATE_TIMES)
# The plain solver covers so many factors of e in x, to either side of the strike.
_WIDTH = 2.0
# It takes so many steps and cells, and then twice as many, from which it extrapolates.
_CELLS = 2000
# QuantLib's prices are differenced over this share of a number.
_STEP = 1e-4
# A price takes some hundredths of a second, so its ratio to another time is the median of so many.
_REPEATS = 7


def _surface(times: int, spots: int) -> pd.DataFrame:
    t, x = np.linspace(0, 1, times), np.linspace(50, 160, spots)
    moneyness = np.log(x / 100)
    return pd.DataFrame(0.2 - 0.1 * moneyness + 0.3 * moneyness**2 + 0.04 * np.exp(-2 * t)[:, None], t, x)


def _plain(surface: pd.DataFrame, is_american: bool, cells: int) -> float:
    """In log x, on steps that are graded towards T, with policy iteration for the obstacle."""
    s, times = np.linspace(-_WIDTH, _WIDTH, cells + 1), 1 - np.linspace(0, 1, cells + 1) ** 2
    x, ds = 100 * np.exp(s), s[1] - s[0]
    vol = RegularGridInterpolator((surface.index, surface.columns), surface.to_numpy())
    y = payoff = np.maximum(100 - x, 0)
    is_held = np.zeros(len(x), dtype=bool)
    for t, h in zip((times[1:] + times[:-1]) / 2, -np.diff(times), strict=True):
        rate, half = np.interp(t, _RATE_TIMES, _RATES), vol((t, x.clip(50, 160))) ** 2 / 2
        down, up = (h / 2 * (half / ds**2 + side * (rate - half) / (2 * ds)) for side in (-1, 1))
        down[[0, -1]] = up[[0, -1]] = 0
        centre = down + up + h / 2 * rate
        known = y + down * np.roll(y, 1) - centre * y + up * np.roll(y, -1)
        while True:
            free = ~is_held
            bands = [np.roll(-up * free, 1), 1 + centre * free, np.roll(-down * free, -1)]
            y = solve_banded((1, 1), bands, np.where(free, known, payoff))
            push = (1 + centre) * y - down * np.roll(y, 1) - up * np.roll(y, -1) - known
            before, is_held = is_held, is_american & (push > y - payoff + 1e-13)
            if (before == is_held).all():
                break
    return float(y[cells // 2])


def _timed(keys: dict[str, Any], **settings: Any) -> tuple[xr.Dataset, float]:
    """The least CPU time of three calls, each on a problem that is built anew."""
    seconds = []
    for _ in range(3):
        started = time.process_time()
        run = bsdelab.solve(bsdelab.Problem(T=1, x0=100, **keys), **settings)
        seconds.append(time.process_time() - started)
    return run, min(seconds)


def _under_tables() -> Iterator[dict[str, Any]]:
    formulas = {"drift": "rate(t)*x", "diffusion": "vol(t, x)*x", "driver": "-rate(t)*y", "terminal": _PAYOFF}
    for shape in ((20, 10), (200, 10), (20, 100)):
        tables = {"rate": pd.Series(_RATES, _RATE_TIMES), "vol": _surface(*shape)}
        for name, obstacle, tol in (("European", None, 7e-5), ("American", _PAYOFF, 7e-4)):
            run, seconds = _timed(formulas | {"tables": tables, "obstacle": obstacle}, tol=tol)
            coarse, fine = (_plain(tables["vol"], bool(obstacle), _CELLS * k) for k in (1, 2))
            yield {
                "case": f"{name} put, {shape[0]} × {shape[1]}",
                "value": float(run.Y0),
                "error": abs(float(run.Y0) - fine - (fine - coarse) / 3),
                "estimate": float(run.Y0_error_estimate),
                "seconds": seconds,
            }


def _rival(name: str, sigma: float, r: float) -> float:
    process = market_of(r, sigma)
    if name == "barrier":
        option = ql.BarrierOption(ql.Barrier.UpOut, 130, 0, CALL, EUROPEAN)
        return price_of(option, ql.AnalyticBarrierEngine(process))
    if name == "European":
        return price_of(ql.VanillaOption(PUT, EUROPEAN), ql.AnalyticEuropeanEngine(process))
    engine = ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())
    return price_of(ql.VanillaOption(PUT, AMERICAN), engine)


def _greeks() -> Iterator[dict[str, Any]]:
    sigma, r = 0.2, 0.05
    shared = {
        "drift": "r*x",
        "diffusion": "sigma*x",
        "driver": "-r*y",
        "parameters": {"sigma": sigma, "r": r},
    }
    contracts = {
        "European": {"terminal": _PAYOFF},
        "barrier": {"terminal": "max(x - 100, 0)", "domain": ["-inf", 130], "boundary": 0},
        "American": {"terminal": _PAYOFF, "obstacle": _PAYOFF},
    }
    for name, keys in contracts.items():
        price, (more, less) = partial(_rival, name), (1 + _STEP, 1 - _STEP)
        vega = (price(sigma * more, r) - price(sigma * less, r)) / (2 * _STEP * sigma)
        rho = (price(sigma, r * more) - price(sigma, r * less)) / (2 * _STEP * r)
        run, seconds = _timed(shared | keys, tol=1e-4, sensitivities=["sigma", "r"])
        found = bsdelab.evaluate(run, 0, 100)
        values = [*run.dY0.values, float(found.u_t)]
        estimates = [*run.dY0_error_estimate.values, float(found.u_t_interpolation_error)]
        # The price depends on T only through σ²T and rT.
        true = {"vega": vega, "rho": rho, "theta": -sigma * vega / 2 - r * rho}
        timed = partial(_timed, shared | keys, tol=1e-4)
        ratio = median(timed(sensitivities=["sigma", "r"])[1] / timed()[1] for _ in range(_REPEATS))
        for greek, value, estimate in zip(true, values, estimates, strict=True):
            errors = {"error": abs(value - true[greek]), "estimate": estimate}
            yield {"case": f"{name} {greek}", "value": value, **errors, "seconds": seconds, "prices": ratio}


def market() -> pd.DataFrame:
    return pd.DataFrame([*_under_tables(), *_greeks()])
