"""The least time in which each method brings both Y0 and Z0 within a tolerance."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bsdelab
from benchmarks.methods import METHODS, Method, steps
from benchmarks.search import Knobs, Search, least_times
from bsdelab.problems.problem import equation_of
from bsdelab.runs.known import value_at_origin

PROBLEMS = ("logistic", "logistic-2d", "logistic-3d", "zhao-fu-zhou")
TOLERANCES = (1e-4, 1e-6, 1e-8, 1e-10)
STRADDLE, STRADDLE_TOLERANCE = "two-rate-straddle", 1e-5


def race() -> pd.DataFrame:
    entries = [entry for name in PROBLEMS for entry in _entries(name)]
    entries += _entries(STRADDLE, {"bsdelab": {f"AMB r={r}": partial(_on_both_ends, r) for r in (2, 3)}})
    # All in one rotation, since the targets compare across problems too.
    seconds = least_times([entry.pop("call") for entry in entries], seconds=0.6)
    table = pd.DataFrame(entries).assign(seconds=seconds)
    fastest = table.groupby(["problem", "method", "tolerance"], sort=False)["seconds"].idxmin()
    return table.loc[fastest].reset_index(drop=True)


def _on_both_ends(r: int, problem: bsdelab.Problem, N: int, radius: float, effort: int) -> tuple[float, Any]:
    """Steps that shorten towards 0 and T, as `tol` takes them for a driver with a kink."""
    times = equation_of(problem).T * np.sin(np.linspace(0, np.pi / 2, r + steps(effort) + 1)) ** 2
    grid = {"points": N, "radius": radius, "accuracy": 1e-7}
    run = bsdelab.solve(problem, "AMB", r=r, times=times, grid=grid, diagnostics=False)
    return float(run.Y0), run.Z0.values


def _entries(name: str, methods: dict[str, dict[str, Method]] = METHODS) -> Iterator[dict[str, Any]]:
    problem = bsdelab.Problem.load(name)
    equation = equation_of(problem)
    with np.errstate(all="ignore"):
        known = value_at_origin(equation)
    assert known is not None

    def error(solve: Method, *settings: Any) -> float:
        Y0, Z0 = solve(problem, *settings)
        in_z = 0.0 if known.Z0 is None else math.dist(np.atleast_1d(Z0), known.Z0)
        return float(np.max([abs(Y0 - known.Y0), in_z]))

    for method, variants in methods.items():
        if method == "plain lines" and equation.d > 1:
            continue
        print(f"{name}: {method}", flush=True)
        searches = {variant: Search(partial(error, solve), equation.d) for variant, solve in variants.items()}
        for tol in (STRADDLE_TOLERANCE,) if name == STRADDLE else TOLERANCES:
            found = {variant: knobs for variant, search in searches.items() if (knobs := search.best(tol))}
            for variant, knobs in found.items():
                yield {
                    **{"problem": name, "method": method, "tolerance": tol, "variant": variant},
                    **{"points": knobs.points, "radius": knobs.radius, "effort": knobs.effort},
                    "error": searches[variant].error(knobs),
                    "call": partial(variants[variant], problem, knobs.points, knobs.radius, knobs.effort),
                }
            searches = {variant: searches[variant] for variant in _still_worth_trying(searches, found)}


def _still_worth_trying(searches: dict[str, Search], found: dict[str, Knobs]) -> list[str]:
    """A variant that is far behind one of higher order will not catch up at a tighter tolerance."""
    seconds = [searches[variant].seconds(knobs) for variant, knobs in found.items()]
    return [variant for k, variant in enumerate(found) if seconds[k] <= 2 * min(seconds[k:])]
