"""Solves equations, each in a process of its own, and judges the answers."""

import json
import math
import multiprocessing
import signal
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from enum import StrEnum
from multiprocessing.connection import Connection, wait
from typing import NamedTuple

import numpy as np
import xarray as xr

import bsdelab
from benchmarks.accuracy.cases import Case, fresh

# At the equation's own `tol`, and with no options.
MODES = ("tol", "default")


class Verdict(StrEnum):
    OK = "ok"
    INACCURATE = "inaccurate"
    WRONG = "wrong"
    REFUSED = "refused"
    DIVERGED = "diverged"
    CRASHED = "crashed"
    OVER_TIME = "over time"


FAULTS = (Verdict.WRONG, Verdict.REFUSED, Verdict.DIVERGED, Verdict.CRASHED)


class Result(NamedTuple):
    name: str
    mode: str
    verdict: Verdict
    seconds: float = math.nan
    Y0: float = math.nan
    Y0_error: float = math.nan
    Y0_estimate: float = math.nan
    Z0_error: float = math.nan
    Z0_estimate: float = math.nan
    # The error, less the known value's uncertainty, over the estimate: the greater of Y0's and Z0's.
    ratio: float = math.nan
    tolerance: float = math.nan
    fell_back: bool = False
    n: int = 0
    grid_points: int = 0
    detail: str = ""


def judge(case: Case, mode: str, run: xr.Dataset) -> Result:
    if "unknown" in run.dims:
        known = case.Y0 or [None] * run.sizes["unknown"]
        each = [judge(case._replace(Y0=Y0), mode, run.isel(unknown=k)) for k, Y0 in enumerate(known)]
        return max(each, key=lambda result: (result.verdict in FAULTS, result.ratio, result.Y0_estimate))
    detail = run.attrs["status_detail"]
    if run.attrs["status"] == "diverged":
        return Result(case.name, mode, Verdict.DIVERGED, detail=detail)
    tolerance = case.tol if mode == "tol" else _tolerance_met(run)
    errors = _errors(case, run)
    estimates = {measure: float(run[f"{measure}_error_estimate"]) for measure in ("Y0", "Z0")}
    is_ok = run.attrs["status"] == "ok"
    verdict, ratios = Verdict.OK if is_ok else Verdict.INACCURATE, []
    for measure, (error, uncertainty) in errors.items():
        excess, estimate = error - uncertainty, estimates[measure]
        # By regression, Z0 is held to its estimate alone.
        is_held = is_ok and not (measure == "Z0" and math.isinf(run.get("Z0_tolerance", 0)))
        # Written so that a NaN is wrong.
        if not excess <= 2 * estimate or (is_held and not excess <= tolerance):
            verdict = Verdict.WRONG
        ratios.append(0.0 if excess <= 0 else excess / estimate if estimate else math.inf)
    return Result(
        case.name,
        mode,
        verdict,
        Y0=float(run["Y0"]),
        Y0_error=errors["Y0"][0],
        Y0_estimate=estimates["Y0"],
        Z0_error=errors["Z0"][0] if "Z0" in errors else math.nan,
        Z0_estimate=estimates["Z0"],
        ratio=max(ratios),
        tolerance=tolerance,
        fell_back=is_ok and tolerance > float(run.get("tolerance_sought", math.inf)),
        n=int(run["steps"]),
        grid_points=int(run["grid_points"]),
        detail=detail,
    )


def _tolerance_met(run: xr.Dataset) -> float:
    if "tolerance" in run:
        return float(run["tolerance"])
    return float(json.loads(run.attrs["settings"])["request"]["tol"])


def _errors(case: Case, run: xr.Dataset) -> dict[str, tuple[float, float]]:
    """Of Y0, and of Z0 where it is known, each with the uncertainty of the known value."""
    if case.Y0 is None:
        uncertainty = float(run["reference_uncertainty"])
        return {m: (float(run[f"{m}_error"]), uncertainty) for m in ("Y0", "Z0") if f"{m}_error" in run}
    errors = {"Y0": (abs(float(run["Y0"]) - case.Y0), case.uncertainty)}
    if case.Z0 is not None:
        errors["Z0"] = math.dist(np.atleast_1d(run["Z0"].values), case.Z0), case.Z0_uncertainty
    return errors


def solve_one(case: Case, mode: str) -> Result:
    start = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore"):
            run = bsdelab.solve(case.load(), tol=case.tol) if mode == "tol" else bsdelab.solve(case.load())
        result = judge(case, mode, run)
    except bsdelab.InputError as error:
        result = Result(case.name, mode, Verdict.REFUSED, detail=str(error))
    except Exception as error:
        result = Result(case.name, mode, Verdict.CRASHED, detail=repr(error))
    return result._replace(seconds=time.process_time() - start)


def solve_sample(seed: int, count: int, modes: Sequence[str] = MODES, max_d: int = 1) -> list[Result]:
    """For a quick test: those of `count` fresh draws that have d ≤ `max_d`, in this process and untimed."""
    cases = [case for case in fresh(seed, count) if len(case.Z0) <= max_d]
    return [solve_one(case, mode) for case in cases for mode in modes]


def solve_all(cases: Iterable[Case], modes: Sequence[str], limit: float, processes: int) -> Iterator[Result]:
    """Results as they come. A solve is ended after `limit` seconds of CPU."""
    # So that the children inherit what is imported on first use.
    bsdelab.solve(bsdelab.Problem(T=1, x0=0, driver="-y", terminal="cos(x)"), "AMB", r=1, n=4)
    context = multiprocessing.get_context("fork")
    waiting = [(case, mode) for case in cases for mode in modes if mode == "tol" or case.tries_default]
    waiting.reverse()
    running = {}
    while waiting or running:
        while waiting and len(running) < processes:
            case, mode = waiting.pop()
            reader, writer = context.Pipe(duplex=False)
            process = context.Process(target=_child, args=(case, mode, limit, writer), daemon=True)
            process.start()
            writer.close()
            running[reader] = process, case.name, mode
        for reader in wait(list(running)):
            process, name, mode = running.pop(reader)
            with reader:
                try:
                    result = reader.recv()
                except EOFError:
                    result = None
            process.join()
            if result is None and process.exitcode == -signal.SIGPROF:
                result = Result(name, mode, Verdict.OVER_TIME, limit)
            yield result or Result(name, mode, Verdict.CRASHED, detail=f"exit code {process.exitcode}")


def _child(case: Case, mode: str, limit: float, writer: Connection) -> None:
    # The signal's default action ends the process, even inside compiled code.
    signal.setitimer(signal.ITIMER_PROF, limit)
    result = solve_one(case, mode)
    signal.setitimer(signal.ITIMER_PROF, 0)
    writer.send(result)
