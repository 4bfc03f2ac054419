"""`solve`, and the other ways into the solver."""

import json
import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bsdelab.accuracy.search import first_resolution
from bsdelab.errors import BsdeWarning, InputError
from bsdelab.inputs.documents import Model, Origin, own_keywords
from bsdelab.problems.problem import Problem
from bsdelab.problems.spec import ProblemSpec
from bsdelab.runs.known import caveats_of_law
from bsdelab.runs.progress import showing_progress
from bsdelab.runs.record import as_dataset
from bsdelab.runs.request import Case, Request, case_of
from bsdelab.runs.sensitivities.solving import add_sensitivities
from bsdelab.runs.settings import Seed, Settings
from bsdelab.runs.solving.independent import is_easier_apart, scalar_cases, solved_to_tolerance
from bsdelab.runs.solving.named import solve_named
from bsdelab.runs.solving.points import with_every_point
from bsdelab.schemes.analysis import caveats
from bsdelab.schemes.families import FAMILIES, member
from bsdelab.schemes.scheme import Scheme, as_text
from bsdelab.threads import one_blas_thread

_OTHER_NAMES = {
    "steps": "n",
    "N": "n",
    "method": "scheme",
    "atol": "tol",
    "x": "x0 or at",
    "params": "parameters",
    "greeks": "sensitivities",
}


class _Call(Model):
    seed: Seed
    progress: bool | None


def _advice_on_keyword(key: str) -> str | None:
    if key in ProblemSpec.model_fields:
        return "an equation goes in a file or a Problem, as in solve(Problem(T=..., x0=..., driver=...))"
    return f"write {_OTHER_NAMES[key]}" if key in _OTHER_NAMES else None


@own_keywords(_advice_on_keyword)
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
    psi: float | None = None,
    phi: float | None = None,
    T: float | None = None,
    x0: float | Sequence[float] | None = None,
    parameters: Mapping[str, float | Sequence[float]] | None = None,
    scheme_parameters: Mapping[str, float | str] | None = None,
    grid: Mapping[str, Any] | None = None,
    max_memory: int | str | None = None,
    diagnostics: bool = True,
    keep: str | None = None,
    tol: float | None = None,
    at: Sequence[float] | Sequence[Sequence[float]] | None = None,
    dimension: int | None = None,
    expectations: str | None = None,
    z_tol: float | str | None = None,
    forward: str | None = None,
    samples: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
    sensitivities: str | Sequence[str] | None = None,
) -> xr.Dataset:
    """Solve a BSDE with a given scheme and n, or else to a tolerance.

    problem      a catalogue name, the path of a problem file, or a Problem
    scheme, r    a built-in name, the path of a scheme file, or a Scheme; r where the family needs it
    K            the walk's odd moment order, "auto" for 2m + 1, or inf for exact expectations;
                 under a general diffusion, the degree of a cubature formula on Wiener space
    n, grading   n steps, at t_i = T(1 - (1 - i/n)^grading); or `times`, the whole grid from 0 to T
    start        "exact" (the default with a closed form), "computed", "runge-kutta" or "euler"
    psi, phi     the classes of the weights H; by default what the order needs. inf takes Z from
                 the derivative of the conditional expectation, which is faster
    forward      "euler" lets X take one Euler step over each whole lag, in d = 1; "exact" by default
    T, x0, parameters, dimension   replace the problem's own
    scheme_parameters   replace the scheme's own, such as the theta of the scheme "theta"
    expectations "grid", "differences", "trains" or "regression"; by default whichever suits the equation
    samples, seed   with regression: a named scheme's number of paths, and the seed of the paths
    grid         any of "points", "radius" and "accuracy"; automatic by default
    max_memory   bytes, or a size such as "4GB", above which the run is refused (default 2 GB)
    diagnostics  False skips the global errors and the estimate of the error in space
    keep         "all" stores y and z at every time, and "initial" (the default) at t = 0
    tol          the absolute error wanted in Y0 and Z0, in place of a scheme and n
    z_tol        the error wanted in Z0, if it differs from tol; inf holds Z0 to nothing
    at           further starting points, whose Y0 and Z0 are returned as Y0_at and Z0_at
    sensitivities   names of parameters or tables, or "T" or "x0"; the derivatives of Y0 in them are
                 returned as dY0, with dY0_error_estimate
    progress     True or False; by default it is shown on a terminal or in a notebook, once a solve is slow

    Returns a Dataset with Y0 and Z0 = ∇u·diffusion. Check its `status`: a run that diverges or misses
    its tolerance warns and is returned. Bad input raises InputError.
    """
    given = {
        "r": r,
        "K": K,
        "n": n,
        "grading": grading,
        "times": times,
        "start": start,
        "psi": psi,
        "phi": phi,
        "expectations": expectations,
        "z_tol": z_tol,
        "forward": forward,
        "samples": samples,
        "sensitivities": sensitivities,
    }
    settings = settings_of(
        **given, grid=grid, max_memory=max_memory, diagnostics=diagnostics, keep=keep, tol=tol, at=at
    )
    call = Origin().validate(_Call, {"seed": seed, "progress": progress})
    request = Request(
        problem, settings, scheme, scheme_parameters, T, x0, parameters, seed=call.seed, dimension=dimension
    )
    return run(request, call.progress)


def settings_of(**given: object) -> Settings:
    return Origin().validate(Settings, {key: value for key, value in given.items() if value is not None})


def run(request: Request, progress: bool | None = False) -> xr.Dataset:
    # Overflow is looked for where it matters, and is normal far out on the grid.
    with np.errstate(all="ignore"), one_blas_thread():
        case = _checked(request)
        if case.scheme is not None:
            for caveat in caveats(case.scheme) + caveats_of_law(case.method, case.scheme, case.settings):
                warnings.warn(caveat, BsdeWarning, stacklevel=4)
        with showing_progress(progress):
            outcome = with_every_point(case, solve_named) if case.scheme else solved_to_tolerance(case)
            if case.settings.sensitivities:
                add_sensitivities(case, outcome)
        dataset = as_dataset(case, outcome)
    if outcome.warning and outcome.status != "diverged":
        warnings.warn(f"{dataset.title}: {outcome.warning}", BsdeWarning, stacklevel=4)
    if outcome.status != "ok":
        warnings.warn(f"{dataset.title}: {outcome.status}: {outcome.detail}", BsdeWarning, stacklevel=4)
    return dataset


def check(request: Request) -> None:
    """Raise what can be foreseen without a solve."""
    with np.errstate(all="ignore"):
        case = _checked(request)
        if case.scheme is not None:
            case.require_memory(case.method.first(case.goal), case.load)


def _checked(request: Request) -> Case:
    case = case_of(request)
    if case.scheme is None:
        # A tolerance that memory rules out is aimed lower; refuse only if nothing fits.
        for each in scalar_cases(case) if is_easier_apart(case) else [case]:
            each.require_memory(*first_resolution(each.method, each.goal._replace(at=()), math.inf))
    return case


def recompute(stored: xr.Dataset) -> xr.Dataset:
    """The same run again, from its metadata alone, which is read as data."""
    try:
        record = json.loads(stored.attrs["settings"])
        problem = record["problem"]
        arguments = dict(record["request"])
        experiment = stored.attrs["experiment"]
        seed = int(arguments.pop("seed", 0))
        scheme = _recorded_scheme(record["scheme"]) if "n" in arguments else None
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"the run's settings cannot be read: {error}") from None
    spec = Origin("the run's problem").validate(ProblemSpec, problem)
    return run(Request(spec, settings_of(**arguments), scheme, experiment=experiment, seed=seed))


def _recorded_scheme(record: dict[str, Any]) -> Scheme:
    """A built-in scheme, if it is one: its family says how it extends to uneven steps."""
    scheme = Scheme(**record)
    family = FAMILIES.get(scheme.name)
    if family is not None and family.fixed_r in (None, scheme.r):
        builtin = member(scheme.name, scheme.r)
        return builtin if as_text(builtin) == as_text(scheme) else scheme
    return scheme
