"""The settings of one run, validated without numpy."""

import math
import re
from collections.abc import KeysView, Mapping
from itertools import pairwise
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, PlainValidator

from bsdelab import limits
from bsdelab.errors import excerpt
from bsdelab.expectations import table
from bsdelab.expectations.refusals import Demand
from bsdelab.inputs.documents import KeyFault, Model
from bsdelab.inputs.values import (
    Bytes,
    Integer,
    Listed,
    Number,
    Numbers,
    Positive,
    between,
    is_infinite,
    one_of,
    to_integer,
    to_list,
    to_number,
    to_numbers,
    within,
)
from bsdelab.schemes.analysis import analyse
from bsdelab.schemes.diffusions import default_class
from bsdelab.schemes.numbers import to_weight_class
from bsdelab.schemes.scheme import BOTH_OR_NEITHER, AdamsScheme, Scheme

EXPERIMENTS = ("convergence", "truncation", "stability")


def _z_tolerance(value: Any) -> float:
    if is_infinite(value):
        return math.inf
    if not (tolerance := to_number(value)) > 0:
        raise ValueError(f"must be positive or inf, not {tolerance:g}")
    return tolerance


def _points(value: Any) -> tuple[tuple[float, ...], ...]:
    points = tuple(tuple(map(to_number, to_numbers(point))) for point in to_numbers(value))
    if not 1 <= len(points) <= limits.POINTS:
        raise ValueError(f"needs from 1 point to the limit of {limits.POINTS:,}, not {len(points):,}")
    return points


def _names(value: Any) -> list[str]:
    """One name, a list of them, or text in which commas or spaces part them."""
    items = list(value) if isinstance(value, Mapping | KeysView) else to_list(value)
    if not all(isinstance(item, str) for item in items):
        raise ValueError(f"expected names of parameters, as in [sigma, r], not {excerpt(value)}")
    return [name for item in items for name in re.findall(r"[^\s,;]+", item)]


def _moment_order(value: Any) -> float | str:
    word = str(value).strip().casefold()
    if word == "auto":
        return word
    if is_infinite(word):
        return math.inf
    try:
        K = to_integer(value)
    except ValueError:
        raise ValueError(f"expected an odd number from 3 to {limits.K}, auto or inf, not {value!r}") from None
    if K % 2 == 0:
        raise ValueError(
            f"must be odd, not {K}: a symmetric law that matches {K} moments matches {K + 1} as well"
        )
    return within(K, 3, limits.K)


def _time_grid(times: tuple[float, ...]) -> tuple[float, ...]:
    if len(times) < 2 or times[0] != 0 or any(later <= earlier for earlier, later in pairwise(times)):
        raise ValueError("must start at 0 and increase strictly to T")
    within(len(times) - 1, 1, limits.N)
    return times


Steps = Annotated[Integer, between(1, limits.N)]
Lags = Annotated[Integer, between(1, limits.R)]
MomentOrder = Annotated[Any, PlainValidator(_moment_order)]
WeightClass = Annotated[Any, PlainValidator(to_weight_class)]
Grading = Annotated[Number, between(1, limits.GRADING)]
Start = Annotated[str, one_of("exact", "computed", "runge-kutta", "euler")]
Forward = Annotated[str, one_of("exact", "euler")]
ZTolerance = Annotated[Any, PlainValidator(_z_tolerance)]
Expectations = Annotated[str, one_of(*dict.fromkeys(entry.expectations for entry in table.METHODS))]
Samples = Annotated[Integer, between(limits.FEWEST_SAMPLES, limits.SAMPLES)]
Seed = Annotated[Integer, between(0, 2**63 - 1)]
Names = Annotated[tuple[str, ...], BeforeValidator(_names)]
Keep = Annotated[str, one_of("initial", "all")]


class GridSettings(Model):
    """What a user fixes of the space grid. The solver chooses the rest."""

    points: Annotated[tuple[Annotated[Integer, between(5, limits.GRID_POINTS)], ...], Listed] | None = None
    radius: Annotated[Number, between(1, 40)] | None = None
    accuracy: Annotated[Number, between(1e-15, 0.1)] | None = None


class Settings(Model):
    r: Lags | None = None
    K: MomentOrder = math.inf
    n: Steps | None = None
    grading: Grading = 1.0
    times: Annotated[Numbers, AfterValidator(_time_grid)] | None = None
    start: Start | None = None
    psi: WeightClass | None = None
    phi: WeightClass | None = None
    forward: Forward | None = None
    expectations: Expectations | None = None
    samples: Samples | None = None
    grid: GridSettings | None = None
    max_memory: Bytes = limits.DEFAULT_MEMORY
    diagnostics: bool = True
    keep: Keep = "initial"
    tol: Positive | None = None
    z_tol: ZTolerance | None = None
    at: Annotated[Any, PlainValidator(_points)] | None = None
    sensitivities: Annotated[Names | None, AfterValidator(lambda names: names or None)] = None

    @property
    def is_uniform(self) -> bool:
        if self.times is None:
            return self.grading == 1
        n, T = len(self.times) - 1, self.times[-1]
        return all(abs(t - T * i / n) <= 1e-14 * T for i, t in enumerate(self.times))

    @property
    def asked_expectations(self) -> str | None:
        """Only regression has samples."""
        return self.expectations or (self.samples and table.REGRESSION.expectations) or None

    def added_to(self, demand: Demand) -> Demand:
        sets_grid = self.grid is not None and (self.grid.points, self.grid.radius) != (None, None)
        return demand._replace(
            expectations=self.asked_expectations,
            K=self.K,
            psi=self.psi,
            is_euler=self.forward == "euler",
            sets_grid=sets_grid,
            has_grid=self.grid is not None,
            keeps_all=self.keep == "all",
        )


def resolved(settings: Settings, scheme: Scheme, demand: Demand) -> Settings:
    """The settings with every default filled in, once they are known to suit the scheme."""
    n, needs, has_solution = settings.n, analyse(scheme), demand.spec.has_solution
    if settings.times is not None:
        if n not in (None, len(settings.times) - 1):
            raise KeyFault("n", f"is {n}, but times has {len(settings.times) - 1} steps; leave n out")
        if settings.grading != 1:
            raise KeyFault("grading", "cannot be combined with times, which gives the whole grid")
        n = len(settings.times) - 1
    if settings.samples and settings.asked_expectations != table.REGRESSION.expectations:
        raise KeyFault("samples", f"is for regression, and expectations is {settings.expectations}")
    if n is None:
        raise KeyFault("n", "a scheme needs a number of steps; give n, or tol in place of the scheme")
    if n < scheme.r:
        raise KeyFault(
            "n", f"{scheme.name} looks r = {scheme.r} steps ahead, so n must be at least that, not {n}"
        )
    if not settings.is_uniform and scheme.r > 1 and not isinstance(scheme, AdamsScheme):
        raise KeyFault(
            "grading" if settings.times is None else "times",
            f"{scheme.name} has fixed coefficients, which hold for equal steps only; on this grid it would "
            "lose its order. Use AMB, ABB, ABB-short or PC, whose coefficients follow the steps, or a "
            "one-step scheme",
        )
    if n**-settings.grading < 1e-14:
        raise KeyFault("grading", f"with n = {n} the last steps are lost in round-off; lower n or grading")
    if settings.start == "exact" and not has_solution:
        raise KeyFault(
            "start", "exact starting values need a solution, and the problem has none; use computed"
        )
    K = min(needs.K, limits.K) if settings.K == "auto" else settings.K
    psi, phi = _weight_classes(
        settings, scheme, demand._replace(K=K, expectations=settings.asked_expectations)
    )
    return settings.model_copy(
        update={
            "r": scheme.r,
            "n": n,
            "K": K,
            "start": settings.start or ("exact" if has_solution else "computed"),
            "psi": psi,
            "phi": phi,
        }
    )


def _weight_classes(settings: Settings, scheme: Scheme, demand: Demand) -> tuple[float, float]:
    """The user's, or else the scheme's own, or else what its order needs."""
    psi, phi = settings.psi, settings.phi
    for key, given in {"psi": psi, "phi": phi}.items():
        if scheme.z == "gradient" and given is not None and math.isfinite(given):
            raise KeyFault(key, f"{scheme.name} takes Z as the gradient, and has no weights; leave {key} out")
    if psi is None:
        psi = default_class(scheme)
        if phi is None and math.isfinite(psi):
            # Cubature takes the scheme's own weights too, whatever they cost: they are part of the scheme.
            psi = table.default_psi(demand if scheme.psi is None else demand._replace(K=math.inf), int(psi))
        if phi is None and math.isfinite(psi):
            phi = scheme.phi
    if phi is not None and math.isinf(psi) != math.isinf(phi):
        raise KeyFault("phi", BOTH_OR_NEITHER)
    return psi, psi if phi is None else phi
