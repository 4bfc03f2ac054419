"""Calls and puts on the exponential of a Lévy process, against Fourier prices. Nothing here calls bsdelab.

The formula is that of Lewis, "A simple option formula for general jump-diffusion and other exponential Lévy
processes". Each is solved to 1e-5 of its price.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from benchmarks.accuracy.cases import Case
from benchmarks.accuracy.family import PANELS, Draw, draw_names, drawn_from, gauss, typed

# The integral over the frequencies ends here. Without a diffusion its terms fall only as a power.
_HIGHEST_FREQUENCY = 20_000.0
# T is cut so that the jumps give the logarithm of the price no more variance than this.
_MOST_VARIANCE = 1.0


class Model(NamedTuple):
    jumps: dict[str, Any]
    # w ↦ ∫ (exp(wJ) - 1) ν(dJ), up to a term that is linear in w.
    exponent: Callable[[Any], Any]
    # Of the jumps, in unit time.
    variance: float
    sigma: float


def _typical_mark(draw: Draw) -> float:
    """That of a jump by 1% to 90% of the price, which is more often down than up."""
    return typed(math.log1p(draw.pick(-1, -1, 1) * draw.log(0.01, 0.9)))


def _of(density: str, **rate: float) -> dict[str, Any]:
    return {"size": "x*(exp(J) - 1)", "density": density, **rate}


def single(draw: Draw) -> Model:
    rate, J = draw.log(0.01, 100), _typical_mark(draw)
    jumps = {"size": f"x*(exp({J}) - 1)", "rate": rate}
    return Model(jumps, lambda w: rate * np.expm1(w * J), rate * J**2, draw(0.1, 0.4))


def merton(draw: Draw) -> Model:
    rate, mean = draw.log(0.01, 100), _typical_mark(draw)
    spread = typed(min(abs(mean) * draw.log(0.1, 2), 0.5))
    jumps = _of(f"norm.pdf((J - ({mean}))/{spread})/{spread}", rate=rate)
    variance = rate * (mean**2 + spread**2)
    return Model(jumps, lambda w: rate * np.expm1(w * mean + (w * spread) ** 2 / 2), variance, draw(0.1, 0.4))


def kou(draw: Draw) -> Model:
    rate, p, down = draw.log(0.01, 100), draw(0.1, 0.6), typed(1 / abs(_typical_mark(draw)))
    # The price has a variance only if this is above 2.
    up = typed(max(down * draw(1, 2), 3))
    density = f"{p}*{up}*exp(-{up}*J)*(J > 0) + (1 - {p})*{down}*exp({down}*J)*(J < 0)"

    def exponent(w: Any) -> Any:
        return rate * (p * up / (up - w) + (1 - p) * down / (down + w) - 1)

    return Model(
        _of(density, rate=rate), exponent, 2 * rate * (p / up**2 + (1 - p) / down**2), draw(0.1, 0.4)
    )


def _tempered(draw: Draw, Y: float) -> Model:
    G, M, variance = draw.log(2, 30), draw.log(5, 50), draw(0.1, 0.4) ** 2
    C = typed(variance / math.gamma(2 - Y) / (G ** (Y - 2) + M ** (Y - 2)))

    def exponent(w: Any) -> Any:
        if Y == 0:
            return -C * (np.log(1 - w / M) + np.log(1 + w / G))
        return C * math.gamma(-Y) * ((M - w) ** Y - M**Y + (G + w) ** Y - G**Y)

    density = f"{C}*exp({G}*min(J, 0) - {M}*max(J, 0))/abs(J)^(1 + {Y})"
    return Model(_of(density), exponent, variance, draw.pick(0.0, 0.0, draw(0.05, 0.2)))


# Each with its number of draws.
FAMILIES: dict[str, tuple[Callable[[Draw], Case], int]] = {
    name: (lambda draw, model=model: _option(draw, model(draw)), count)  # type: ignore[misc]
    for name, model, count in (
        ("single-jump", single, 8),
        ("merton", merton, 18),
        ("kou", kou, 14),
        ("variance-gamma", lambda draw: _tempered(draw, 0), 4),
        ("cgmy", lambda draw: _tempered(draw, draw.pick(0.3, 0.5, 0.8, 1.2, 1.5, 1.8)), 4),
    )
}


def _option(draw: Draw, model: Model) -> Case:
    T, r, is_call = (
        typed(min(draw.log(0.1, 2), _MOST_VARIANCE / model.variance)),
        draw(0, 0.06),
        draw.pick(0, 1),
    )
    strike = typed(100 * math.exp(draw(-1, 1) * math.sqrt((model.sigma**2 + model.variance) * T)))
    (value, delta), (rougher, _) = (_call(model, T, r, strike, _HIGHEST_FREQUENCY / each) for each in (1, 2))
    uncertainty = 2 * abs(value - rougher) + 1e-11
    if not is_call:
        value, delta = value - 100 + strike * math.exp(-r * T), delta - 1
    problem = {
        **{"T": T, "x0": 100, "drift": f"{r}*x", "diffusion": f"{model.sigma}*x", "jumps": model.jumps},
        **{"driver": f"-{r}*y", "terminal": f"max(x - {strike}, 0)" if is_call else f"max({strike} - x, 0)"},
    }
    Z0 = [100 * model.sigma * delta]
    return Case("", problem, 1e-5 * value, value, uncertainty, Z0, 1e-9, tries_default=False)


def _call(model: Model, T: float, r: float, strike: float, highest: float) -> tuple[float, float]:
    """Its value at the spot 100, and its delta."""
    u, weights = gauss(0, highest, share=2 * highest / PANELS)
    w = 0.5 + 1j * u
    exponent = model.exponent(w) - w * model.exponent(1.0) + model.sigma**2 * w * (w - 1) / 2
    terms = np.exp(w * (math.log(100 / strike) + r * T) + T * exponent) * weights / (u**2 + 0.25)
    terms *= strike * math.exp(-r * T) / math.pi
    return 100 - float(terms.real.sum()), 1 - float((w * terms).real.sum()) / 100


def names(seed: int) -> list[str]:
    return draw_names(FAMILIES, seed)


def drawn(name: str) -> Case:
    return drawn_from(FAMILIES, name)._replace(name=name)
