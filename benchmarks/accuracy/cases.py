"""The sets of equations: equations.json, the catalogue, and seeded draws in few and in many dimensions."""

import json
import math
import zlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.accuracy import affine, many, multivariate, nonlinear, options, sources
from benchmarks.accuracy.family import Array, Draw, Solved, function, named_in
from bsdelab import Problem
from bsdelab.problems.lookup import catalogue_names, find_spec

# The error of a family's u: relative to its value, and to the terms that cancel in it.
_RELATIVE_ERROR, _CANCELLATION_ERROR = 1e-12, 1e-15
# A central difference of order 8: the weights of u(x + kh) - u(x - kh).
_STENCIL = (4 / 5, -1 / 5, 4 / 105, -1 / 280)

# Each family with its number of draws in a hundred.
FAMILIES: dict[str, tuple[Callable[[Draw], Solved], int]] = {
    "vanilla": (partial(options.black_scholes, payoffs=("call", "put", "straddle")), 3),
    "digital": (partial(options.black_scholes, payoffs=("digital", "range")), 3),
    "spread": (partial(options.black_scholes, payoffs=("spread", "butterfly")), 2),
    "high-variance": (
        partial(options.black_scholes, payoffs=("call", "put"), spreads=(1.5, 4.0), moneyness=(-0.5, 0.5)),
        3,
    ),
    "out-of-the-money": (partial(options.black_scholes, payoffs=("call", "digital"), moneyness=(3, 6)), 1),
    "power": (options.power, 2),
    "term-structure": (options.term_structure, 4),
    "two-rates": (options.two_rates, 2),
    "cev": (options.cev, 3),
    "ou-option": (options.mean_reverting, 3),
    "consumption": (options.consumption, 3),
    "hull-white": (affine.hull_white, 3),
    "cir": (partial(affine.cir, feller=(1, 20)), 2),
    "cir-no-feller": (partial(affine.cir, feller=(0.2, 1)), 2),
    "linear-quadratic": (affine.linear_quadratic, 3),
    "risk-seeking": (affine.risk_seeking, 1),
    "cameron-martin": (affine.cameron_martin, 3),
    "wright-fisher": (affine.wright_fisher, 1),
    "bridge": (affine.bridge, 1),
    "no-diffusion": (affine.logistic_flow, 1),
    "quadratic": (partial(nonlinear.quadratic, rough=False), 4),
    "quadratic-kinked": (partial(nonlinear.quadratic, rough=True), 2),
    "indifference": (nonlinear.indifference, 2),
    "burgers": (nonlinear.burgers, 3),
    "burgers-front": (nonlinear.burgers_front, 2),
    "fisher": (nonlinear.fisher, 3),
    "nagumo": (nonlinear.nagumo, 2),
    "abs-z": (nonlinear.ambiguity, 3),
    "ode": (nonlinear.ode, 3),
    "seasonal": (sources.seasonal, 2),
    "brief": (sources.brief, 2),
    "running": (sources.running, 2),
    "hot-spot": (sources.hot_spot, 2),
    "stiff": (sources.stiff, 1),
    "stiff-step": (sources.stiff_step, 1),
    "manufactured": (sources.manufactured, 5),
    "singular": (sources.singular, 1),
    "two-assets-2d": (multivariate.two_assets, 3),
    "heston-2d": (multivariate.heston, 2),
    "sabr-2d": (multivariate.sabr, 1),
    "integrated-2d": (multivariate.integrated, 1),
    "bond-2d": (multivariate.two_factor_bond, 1),
    "control-2d": (partial(multivariate.control, d=2), 1),
    "front-2d": (multivariate.oblique_front, 1),
    "manufactured-2d": (partial(sources.manufactured, d=2), 2),
    "control-3d": (partial(multivariate.control, d=3), 1),
    "manufactured-3d": (partial(sources.manufactured, d=3), 1),
}


class Case(NamedTuple):
    """An equation as plain data. One of the catalogue is only named, and its runs hold their own errors."""

    name: str
    problem: dict[str, Any] | str
    tol: float
    # A system has one for each unknown.
    Y0: float | list[float] | None = None
    uncertainty: float = 0.0
    Z0: list[float] | None = None
    Z0_uncertainty: float = 0.0
    # The keys whose formulas are handed over as Python functions.
    functions: tuple[str, ...] = ()
    # Whether it passes with an estimate that holds, though above the tolerance.
    may_miss: bool = False
    # The share by which Y0 moves without the nonlinear part of the driver, where that is known.
    nonlinearity: float | None = None
    # Whether it is solved with no options too. In many dimensions that would repeat the solve at its tol.
    tries_default: bool = True

    def load(self) -> Problem:
        if isinstance(self.problem, str):
            return Problem.load(self.problem)
        functions = {key: function(self.problem, key) for key in self.functions}
        data = self.problem | functions
        if functions:
            formulas = str(
                [value for key, value in self.problem.items() if key not in (*functions, "parameters")]
            )
            data["parameters"] = named_in(formulas, data["parameters"])
        return Problem(name=self.name, **data)


def from_file(name: str = "equations.json") -> list[Case]:
    """One of the files beside this module, or a path. Only the first file is solved with no options too."""
    entries = json.loads((Path(__file__).parent / name).read_text(encoding="utf-8"))
    keys, tries_default = ("name", "problem", "tol", "Y0", "uncertainty"), name == "equations.json"
    return [Case(*(entry[key] for key in keys), tries_default=tries_default) for entry in entries]


def from_catalogue() -> list[Case]:
    return [Case(name, name, 1e-5 if find_spec(name)[0].d == 1 else 1e-3) for name in catalogue_names()]


def many_names(seed: int) -> list[str]:
    return [f"{family}-{d}d-{seed}" for family, (_, dimensions) in many.FAMILIES.items() for d in dimensions]


def in_many_dimensions(name: str) -> Case:
    """From a name `family-dimension-seed`, such as chain-50d-0."""
    family, dimension, seed = name.rsplit("-", 2)
    d = int(dimension.removesuffix("d"))
    known = many.FAMILIES[family][0](Draw([zlib.crc32(family.encode()), int(seed), d]), d)
    Y0, share = float(known.Y0), abs(float(known.linear / known.Y0) - 1)
    Z0, uncertainty = known.Z0.tolist(), known.uncertainty
    values = Y0, uncertainty, Z0, 10 * uncertainty
    return Case(
        name, known.problem, 1e-3, *values, may_miss=known.is_rough, nonlinearity=share, tries_default=False
    )


def fresh_names(seed: int, count: int) -> list[str]:
    """Every hundred holds the families in their shares, and a larger count only adds to the list."""
    hundred = [family for family, (_, share) in FAMILIES.items() for _ in range(share)]
    generator = np.random.default_rng(seed)
    families = [family for _ in range(0, count, len(hundred)) for family in generator.permutation(hundred)]
    return [f"{family}-{seed}-{index}" for index, family in enumerate(families[:count])]


def fresh(seed: int, count: int) -> list[Case]:
    return [drawn(name) for name in fresh_names(seed, count)]


def solved(name: str) -> tuple[Solved, Draw]:
    """A name, `family-seed-index`, is all that a draw depends on."""
    family, seed, index = name.rsplit("-", 2)
    draw = Draw([zlib.crc32(family.encode()), int(seed), int(index)])
    return FAMILIES[family][0](draw), draw


def drawn(name: str) -> Case:
    known, draw = solved(name)
    problem = known.problem
    x0, d = np.atleast_1d(problem["x0"]), np.size(problem["x0"])

    @cache
    def along(axis: int, shift: float) -> float:
        x = x0 + shift * np.eye(d)[axis]
        return float(known.u(problem["T"], x if d > 1 else x[0]))

    Y0 = along(0, 0.0)
    uncertainty = _RELATIVE_ERROR * abs(Y0) + _CANCELLATION_ERROR * known.cancelling
    lengths = np.atleast_1d(known.length)
    gradient, errors = np.transpose([slope(partial(along, k), lengths[k], uncertainty) for k in range(d)])
    sigma = diffusion_matrix(problem, 0.0, problem["x0"])
    Z0, Z0_uncertainty = gradient @ sigma, float(np.linalg.norm(errors @ abs(sigma)))

    # Where Z0 is the larger, the digits that are asked for are counted from between the two.
    size = max(abs(Y0), math.sqrt(abs(Y0) * np.linalg.norm(Z0)))
    tol = max(size * 10 ** -draw(*known.digits), 100 * uncertainty, 100 * Z0_uncertainty)
    functions: tuple[str, ...] = ()
    if "solution" not in problem and draw(0, 1) < 0.12:
        functions = ("driver", "terminal") + (draw.pick((), ("drift", "diffusion")) if d == 1 else ())
    tol = float(f"1e{round(math.log10(tol))}")
    return Case(name, problem, tol, Y0, float(uncertainty), Z0.tolist(), Z0_uncertainty, functions)


def diffusion_matrix(problem: dict[str, Any], t: float, x: Any) -> Array:
    sigma = np.array(function(problem, "diffusion")(t, x), dtype=float)
    return sigma if sigma.ndim else sigma * np.eye(np.size(x))


def slope(f: Callable[[float], float], length: float, noise: float) -> tuple[float, float]:
    """f'(0) and a bound on its error. The step is halved until noise outweighs truncation."""

    def difference(h: float) -> float:
        return sum(weight * (f(k * h) - f(-k * h)) for k, weight in enumerate(_STENCIL, 1)) / h

    h = 2.0 ** math.floor(math.log2(length / 4))
    while True:
        coarse, h = difference(h), h / 2
        gap, floor = abs(difference(h) - coarse), 2 * noise / h
        if gap <= floor or h < length / 1000:
            return difference(h), gap + floor
