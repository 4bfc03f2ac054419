"""A named scheme's run: on a space that has been seen to do, and checked against a better one."""

import math
from collections.abc import Callable

import numpy as np

from bsdelab.accuracy.automatic import USABLE, Settled, settled_resolution
from bsdelab.accuracy.comparison import round_off
from bsdelab.arrays import Array
from bsdelab.expectations.method import Resolution
from bsdelab.expectations.sampling import STANDARD_ERRORS, SamplingMethod
from bsdelab.runs.outcome import Measures, Outcome
from bsdelab.runs.request import Case
from bsdelab.runs.solving.experiments import measure_convergence, measure_stability, measure_truncation
from bsdelab.runs.solving.run import Run
from bsdelab.stepping.driver import Diverged

# Each enters its measures as NaN first, since it may diverge at any step.
_EXPERIMENTS: dict[str, Callable[[Run], None]] = {
    "convergence": measure_convergence,
    "truncation": measure_truncation,
    "stability": measure_stability,
}
# The error in space is this many times the change on a better space, which removes at least half of it.
_MARGIN = 2
# Where kinks slow the convergence, the better space may remove only a third.
_MARGIN_IF_SLOW = 3
# A method that samples is run so many times more, which gives its standard error to about a quarter.
_REPLICATES = 7


def solve_named(case: Case) -> Outcome:
    first = case.method.first(case.goal)
    case.require_memory(first, case.load)
    settled = Settled(first, np.zeros((2, len(case.method.equation.unknowns))))
    is_settled = case.goal.points is None and not isinstance(case.method, SamplingMethod)
    if is_settled:
        # The runs of a series differ only in n, and share this.
        load = case.load._replace(kept=0, laws=0)
        settled = settled_resolution(case.method, case.goal, load, case.settings.max_memory)
        case.require_memory(settled.resolution, case.load)
    run = carried_out(case, settled.resolution)
    outcome = run.outcome
    if case.settings.diagnostics:
        _add_space_errors(run, settled.unseen)
        if isinstance(case.method, SamplingMethod) and outcome.status == "ok":
            _add_noise(case, case.method, outcome)
    if outcome.status == "ok" and is_settled and (detail := settled.detail or _unusable(run)):
        outcome.status, outcome.detail = "inaccurate", detail
    return outcome


def carried_out(case: Case, resolution: Resolution) -> Run:
    run = Run(case, resolution)
    try:
        _EXPERIMENTS[case.experiment](run)
    except Diverged as failure:
        if not run.equation.is_linear and (guarded := resolution.guarded()) is not None:
            return carried_out(case, guarded)
        run.outcome.status, run.outcome.detail = "diverged", str(failure)
    run.outcome.driver_evaluations = run.driver.evaluations
    return run


def _add_space_errors(run: Run, unseen: Array) -> None:
    outcome, findings = run.outcome, run.outcome.unknowns
    theirs = [own.measures.voided() for own in findings]
    if outcome.status == "ok" and findings[0].measures.stability_constant is None:
        check = carried_out(run.case.having(keep="initial"), outcome.resolution.for_check()).outcome
        theirs = [own.measures for own in check.unknowns]
        if check.status != "ok":
            outcome.status, outcome.detail = "diverged", f"on a finer and wider grid, {check.detail}"
            for own in findings:
                own.measures = own.measures.voided()
                if own.solution:
                    own.solution.y.fill(math.nan)
                    own.solution.z.fill(math.nan)
    for own, better, own_unseen in zip(findings, theirs, unseen.T, strict=True):
        _enter_gaps(run, own.measures, better, own_unseen, own.space_errors)


def _enter_gaps(run: Run, ours: Measures, theirs: Measures, unseen: Array, errors: Measures) -> None:
    outcome = run.outcome
    n, root_T = run.n, math.sqrt(run.equation.T)
    in_y, in_z = round_off(run.space, n, run.driver.largest)
    margin = _MARGIN_IF_SLOW if outcome.resolution.is_slow else _MARGIN
    if ours.Y0 is not None and theirs.Y0 is not None and ours.Z0 is not None:
        errors.Y0 = margin * abs(ours.Y0 - theirs.Y0) + in_y + unseen[0]
        errors.Z0 = margin * np.linalg.norm(ours.Z0 - theirs.Z0) + in_z + unseen[1]
    if ours.Y0_at is not None and ours.Z0_at is not None:
        errors.Y0_at = margin * np.abs(ours.Y0_at - theirs.Y0_at) + in_y + unseen[0]
        errors.Z0_at = margin * np.linalg.norm(ours.Z0_at - theirs.Z0_at, axis=0) + in_z + unseen[1]

    def of_root(ours: float | None, theirs: float | None, floor: float) -> float | None:
        if ours is None or theirs is None:
            return None
        return margin * abs(math.sqrt(ours) - math.sqrt(theirs)) + floor

    errors.E_Y, errors.E_Z = of_root(ours.E_Y, theirs.E_Y, in_y), of_root(ours.E_Z, theirs.E_Z, in_z * root_T)
    # A local error in Y holds one step's round-off, and is divided by h.
    errors.T_Y = of_root(ours.T_Y, theirs.T_Y, in_y / (2 + n / 16) * n / root_T)
    errors.T_Z = of_root(ours.T_Z, theirs.T_Z, in_z * root_T)


def _add_noise(case: Case, method: SamplingMethod, outcome: Outcome) -> None:
    """From the spread of runs on other paths. All the steps share one set, so no formula would give it."""
    others = (method.replicate(outcome.resolution, index + 1) for index in range(_REPLICATES))
    runs = [outcome, *(carried_out(case.having(keep="initial"), each).outcome for each in others)]
    for k, own in enumerate(outcome.unknowns):
        for name, error in own.space_errors.taken().items():
            values = np.array([getattr(each.unknowns[k].measures, name) for each in runs])
            spread = math.sqrt(
                np.var(np.sqrt(values) if name.startswith("E_") else values, axis=0, ddof=1).sum()
            )
            setattr(own.space_errors, name, error + STANDARD_ERRORS * spread)
            if name == "Y0":
                own.standard_error = spread


def _unusable(run: Run) -> str:
    """The scheme can go wrong on a space that suits the equation: a step may amplify its edges' errors."""
    outcome: Outcome = run.outcome
    error = max(own.space_errors.Y0 or 0.0 for own in outcome.unknowns)
    size = max(run.driver.largest, run.case.method.scale)
    if max(USABLE, 1000 * outcome.resolution.accuracy) * size >= error or outcome.warning:
        return ""
    return f"on a finer and wider grid Y0 moves by up to {error:.1e}. Use more steps, or set the grid"
