"""A run to a tolerance, as an outcome."""

import math

import numpy as np

from bsdelab.accuracy.search import Answer
from bsdelab.accuracy.tolerance import solve_to_tolerance
from bsdelab.expectations.implicit import ImplicitSpace, SplitSpace
from bsdelab.expectations.sampling import Sampled
from bsdelab.expectations.stored.solution import Solution
from bsdelab.runs.outcome import Findings, Measures, Outcome
from bsdelab.runs.request import Case
from bsdelab.schemes.families import member
from bsdelab.schemes.scheme import Scheme
from bsdelab.stepping.dates import on_dates
from bsdelab.stepping.storing import empty_solutions, store, store_terminal


def solve_adaptively(case: Case) -> Outcome:
    settings, keeps_all, count = case.settings, case.settings.keep == "all", 1 + len(case.goal.at)
    findings = [Findings() for _ in case.demand.spec.unknowns]
    methods = [attempt.method for attempt in case.attempts]
    answer = solve_to_tolerance(methods, case.goal, settings.tol, settings.z_tol, settings.max_memory)
    found, method = answer.found, answer.method
    scheme, times, solutions = (
        _of_trial(answer, keeps_all) if answer.sample is None else _of_sample(answer.sample)
    )
    if found is not None:
        values, errors = found.values, found.errors
    elif answer.trial is not None:
        values, errors = answer.trial.values[..., 0], np.full((2, count * len(findings)), math.inf)
    else:
        values, errors = (
            np.full((rows, count * len(findings)), math.nan) for rows in (1 + method.equation.d, 2)
        )
    if keeps_all:
        store_terminal(method.equation, solutions, method.kinks.terminal)
    chosen = case.having(
        r=scheme.r, n=len(times) - 1, times=tuple(times), start="computed", psi=math.inf, phi=math.inf
    )
    outcome = Outcome(
        scheme, chosen.settings, answer.resolution, np.array(times), float(np.diff(times).max()), findings
    )
    for k, own in enumerate(findings):
        own_values, own_errors = (each[:, k * count : (k + 1) * count] for each in (values, errors))
        own.measures.enter_start(np.vstack([own_values[:1], method.equation.whole_z(own_values[1:])]))
        own.estimates = Measures(*own_errors[:, 0], *(own_errors[:, 1:] if count > 1 else ()))
        own.solution = solutions[k]
        if answer.sample is not None:
            own.bounds = answer.sample.estimates[k].bounds
            own.standard_error = answer.sample.estimates[k].standard_error
    outcome.form, outcome.answer = method.equation, answer
    outcome.is_implicit = bool(answer.trial and isinstance(answer.trial.space, ImplicitSpace))
    outcome.driver_evaluations = answer.evaluations
    outcome.counted_work = answer.work
    outcome.tolerance, outcome.tolerance_sought = answer.tolerance, answer.sought
    outcome.z_tolerance = settings.z_tol or (answer.tolerance if answer.sample is None else math.inf)
    outcome.status, outcome.detail = answer.status, answer.detail
    return outcome


def _of_sample(sample: Sampled) -> tuple[Scheme, list[float], list[Solution]]:
    """A Newton step integrates the driver by the trapezoidal rule."""
    return member("AMB", 1), sample.times.tolist(), sample.solutions


def _of_trial(answer: Answer, keeps_all: bool) -> tuple[Scheme, list[float], list[Solution]]:
    """The scheme that describes most of its steps, their times, and what is kept of them."""
    equation, trial = answer.method.equation, answer.trial
    if trial is None:
        times = [0.0, equation.T]
        return (
            member("AMB", 1),
            times,
            empty_solutions(answer.resolution.space(), times if keeps_all else [0.0]),
        )
    strides = [stride for strides in trial.schedule for stride in strides]
    is_stiff = 2 * sum(stride.is_stiff for stride in strides) > len(strides)
    scheme = member("BDF" if is_stiff else "AMB", max(s.lags for s in strides if s.is_stiff == is_stiff))
    times = on_dates(equation, trial.times)
    solutions = empty_solutions(trial.space, times if keeps_all else [0.0])
    for k, level in enumerate(trial.levels):
        store(solutions, k, level)
    # Alternating directions approximate the trapezoidal rule.
    return member("AMB", 1) if isinstance(trial.space, SplitSpace) else scheme, times, solutions
