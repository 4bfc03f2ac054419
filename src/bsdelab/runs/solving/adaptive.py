"""A run to a tolerance, as an outcome."""

import math

import numpy as np

from bsdelab.accuracy.tolerance import solve_to_tolerance
from bsdelab.runs.outcome import Measures, Outcome
from bsdelab.runs.request import Case
from bsdelab.schemes.families import member
from bsdelab.stepping.dates import on_dates
from bsdelab.stepping.storing import empty_solution, store, store_terminal


def solve_adaptively(case: Case) -> Outcome:
    method, keeps_all, d = case.method, case.settings.keep == "all", case.method.equation.d
    answer = solve_to_tolerance(method, case.goal, case.settings.tol, case.settings.max_memory)
    found, count = answer.found, 1 + len(case.goal.at)
    if found is None:
        values, errors = np.full((1 + d, count), math.nan), np.full((2, count), math.nan)
        space, times, scheme = answer.resolution.space(), [0.0, method.equation.T], member("AMB", 1)
    else:
        values, errors, space, times = found.values, found.estimate, found.finest.space, found.finest.times
        times = on_dates(method.equation, times)
        strides = [stride for strides in found.finest.schedule for stride in strides]
        is_stiff = 2 * sum(stride.is_stiff for stride in strides) > len(strides)
        scheme = member("BDF" if is_stiff else "AMB", max(s.lags for s in strides if s.is_stiff == is_stiff))
    solution = empty_solution(space, times if keeps_all else [0.0])
    for k, level in enumerate(found.finest.levels if found else ()):
        store(solution, k, level)
    if keeps_all:
        store_terminal(space, solution, method.kinks.terminal)
    chosen = case.having(
        r=scheme.r, n=len(times) - 1, times=tuple(times), start="computed", psi=math.inf, phi=math.inf
    )
    outcome = Outcome(
        scheme, chosen.settings, answer.resolution, np.array(times), float(np.diff(times).max())
    )
    outcome.measures.enter_start(values)
    outcome.estimates = Measures(errors[0, 0], errors[1, 0], *(errors[:, 1:] if count > 1 else ()))
    outcome.solution, outcome.driver_evaluations = solution, answer.evaluations
    outcome.counted_work = answer.work
    outcome.tolerance, outcome.tolerance_sought = answer.tolerance, answer.sought
    outcome.status, outcome.detail = answer.status, answer.detail
    return outcome
