"""`solve`, and the other ways into the solver."""

import json
import math
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bsdelab.accuracy.memory import require_memory
from bsdelab.accuracy.meshes import choose_mesh, first_mesh
from bsdelab.accuracy.terrain import Terrain, terrain_of
from bsdelab.accuracy.tolerance import scouting_mesh, solve_to_tolerance
from bsdelab.errors import BsdeWarning, InputError, unknown
from bsdelab.inputs.documents import KeyFault, Origin
from bsdelab.problems.problem import Problem, equation_of
from bsdelab.problems.spec import ProblemSpec
from bsdelab.runs.experiments import measure_stability, measure_truncation
from bsdelab.runs.record import as_dataset
from bsdelab.runs.run import Experiment, convergence, with_space_errors
from bsdelab.runs.settings import Settings, resolved
from bsdelab.schemes.analysis import caveats
from bsdelab.schemes.families import FAMILIES, member
from bsdelab.schemes.lookup import find_scheme
from bsdelab.schemes.scheme import Scheme, as_text

_CHOSEN_BY_TOL = ("scheme", "r", "n", "K", "grading", "times", "start", "psi", "phi", "grid")


def solve(
    problem: str | Path | Problem | ProblemSpec,
    scheme: str | Path | Scheme | None = None,
    *,
    r: int | None = None,
    K: float | str = math.inf,
    n: int | None = None,
    grading: float = 1.0,
    times: Sequence[float] | None = None,
    start: str | None = None,
    psi: int | None = None,
    phi: int | None = None,
    T: float | None = None,
    x0: float | Sequence[float] | None = None,
    parameters: Mapping[str, float] | None = None,
    scheme_parameters: Mapping[str, float | str] | None = None,
    grid: Mapping[str, Any] | None = None,
    max_memory: int | str | None = None,
    diagnostics: bool = True,
    keep: str | None = None,
    tol: float | None = None,
) -> xr.Dataset:
    """Solve a BSDE with a given scheme and n, or else to a tolerance.

    problem      a catalogue name, the path of a problem file, or a Problem
    scheme, r    a built-in name, the path of a scheme file, or a Scheme; r where the family needs it
    K            the walk's odd moment order, "auto" for 2m + 1, or inf for exact expectations
    n, grading   n steps, at t_i = T(1 - (1 - i/n)^grading); or `times`, the whole grid from 0 to T
    start        "exact" (the default with a closed form), "computed" or "euler"
    psi, phi     the classes of the weights H; by default what the order needs
    T, x0, parameters   replace the problem's own
    scheme_parameters   replace the scheme's own, such as the theta of the scheme "theta"
    grid         any of "points", "radius" and "accuracy"; automatic by default
    max_memory   bytes, or a size such as "4GB", above which the run is refused (default 2 GB)
    diagnostics  False skips the global errors and the estimate of the error in space
    keep         "all" stores y and z at every time, and "initial" (the default) at t = 0
    tol          the absolute error wanted in Y0 and Z0, in place of a scheme and n

    Returns a Dataset with Y0 and Z0 = ∇u·diffusion. Check its `status`: a run that diverges or misses
    its tolerance warns and is returned. Bad input raises InputError.
    """
    return _run("convergence", 0, **locals())


def truncation(problem: Any, **arguments: Any) -> xr.Dataset:
    return _run("truncation", 0, problem, **arguments)


def stability(problem: Any, seed: int = 0, **arguments: Any) -> xr.Dataset:
    return _run("stability", seed, problem, **arguments)


def check(problem: Any, **arguments: Any) -> None:
    """Raise what can be foreseen without a solve."""
    with np.errstate(all="ignore"):
        terrain, scheme, settings = _prepared(problem, **arguments)
        if scheme is None:
            scouting_mesh(terrain, settings)
        else:
            require_memory(terrain, settings, first_mesh(terrain, settings))


def recompute(run: xr.Dataset) -> xr.Dataset:
    """The same run again, from its metadata alone, which is read as data."""
    try:
        record = json.loads(run.attrs["settings"])
        problem, arguments, experiment = record["problem"], dict(record["request"]), run.attrs["experiment"]
        seed = int(arguments.pop("seed", 0))
        if arguments.get("tol") is None:
            arguments["scheme"] = _recorded_scheme(record["scheme"])
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"the run's settings cannot be read: {error}") from None
    return _run(experiment, seed, Origin("the run's problem").validate(ProblemSpec, problem), **arguments)


def _recorded_scheme(record: dict[str, Any]) -> Scheme:
    """A built-in scheme, if it is one: its family says how it extends to uneven steps."""
    scheme = Scheme(**record)
    family = FAMILIES.get(scheme.name)
    if family is not None and family.fixed_r in (None, scheme.r):
        builtin = member(scheme.name, scheme.r)
        return builtin if as_text(builtin) == as_text(scheme) else scheme
    return scheme


def _run(experiment: str, seed: int, problem: Any, **arguments: Any) -> xr.Dataset:
    experiments: dict[str, Experiment] = {
        "convergence": convergence,
        "truncation": measure_truncation,
        "stability": partial(measure_stability, seed=seed),
    }
    if experiment not in experiments:
        raise KeyFault("experiment", unknown("experiment", experiment, experiments))
    # Overflow is looked for where it matters, and is normal far out on the grid.
    with np.errstate(all="ignore"):
        terrain, scheme, settings = _prepared(problem, **arguments)
        if experiment != "convergence" and scheme is None:
            raise KeyFault("scheme", f"the {experiment} experiment needs a scheme")
        if experiment == "truncation" and settings.start != "exact":
            raise KeyFault("start", "truncation errors need the problem's solution, and the exact start")
        if scheme is None:
            scheme, settings, outcome = solve_to_tolerance(terrain, settings)
            request = settings.model_dump(include={"tol", "keep", "max_memory"})
        else:
            for caveat in caveats(scheme):
                warnings.warn(caveat, BsdeWarning, stacklevel=3)
            budget = partial(require_memory, terrain, settings)
            mesh = choose_mesh(terrain, settings, budget)
            outcome = with_space_errors(terrain, scheme, settings, mesh, experiments[experiment])
            request = settings.model_dump(exclude_none=True) | {"K": str(settings.K)}
            request |= {"seed": seed} if experiment == "stability" else {}
        run = as_dataset(terrain, scheme, settings, outcome, experiment, request)
    if outcome.status != "ok":
        warnings.warn(f"{run.title}: {outcome.status}: {outcome.detail}", BsdeWarning, stacklevel=3)
    return run


def _prepared(
    problem: Any, scheme: Any = None, T: Any = None, x0: Any = None, parameters: Any = None, **given: Any
) -> tuple[Terrain, Scheme | None, Settings]:
    scheme_parameters = given.pop("scheme_parameters", None)
    if scheme_parameters and scheme is None:
        raise KeyFault("scheme", "is needed with scheme_parameters")
    settings = Origin().validate(Settings, {key: value for key, value in given.items() if value is not None})
    defaults = Settings.model_fields
    chosen = [key for key in _CHOSEN_BY_TOL[1:] if getattr(settings, key) != defaults[key].default]
    if settings.tol is not None and (scheme is not None or chosen):
        raise KeyFault(
            "tol", f"chooses {'the scheme' if scheme else chosen[0]} itself; give one or the other"
        )
    if scheme is None and chosen:
        raise KeyFault("scheme", f"is needed with {chosen[0]}; or leave both out, to solve to a tolerance")
    found = None if scheme is None else find_scheme(scheme, settings.r, scheme_parameters)
    equation = equation_of(problem, T, x0, parameters)
    if found is not None:
        settings = resolved(settings, found, equation.solution is not None)
    if settings.times is not None and not math.isclose(settings.times[-1], equation.T, rel_tol=1e-13):
        raise KeyFault("times", f"must end at T = {equation.T:.15g}, not at {settings.times[-1]:.15g}")
    terrain = terrain_of(equation)
    if math.isfinite(settings.K) and terrain.is_general:
        raise KeyFault(
            "K",
            f"the walk needs X to be a function of t and W, and in {equation.spec.name} the drift or the "
            "diffusion is neither constant nor geometric. Use K = inf, for exact expectations",
        )
    if math.isfinite(settings.K) and terrain.rough_terminal:
        raise KeyFault(
            "K",
            f"the terminal condition of {equation.spec.name} has a kink or a jump, which a finite walk never "
            "smooths, so no grid can follow its values. Use K = inf, for exact expectations",
        )
    return terrain, found, settings
