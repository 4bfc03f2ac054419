"""Unknowns that do not read each other, each solved as the scalar equation that it is.

One may have an easier form or a better method than all of them share. They then have no common
nodes, so the run keeps Y0 and Z0 alone.
"""

from collections.abc import Sequence
from dataclasses import replace

from bsdelab.problems.systems.influence import dependence
from bsdelab.problems.systems.system import System
from bsdelab.runs.outcome import Outcome
from bsdelab.runs.request import Case
from bsdelab.runs.solving.adaptive import solve_adaptively
from bsdelab.runs.solving.points import with_every_point


def scalar_cases(case: Case) -> list[Case]:
    """One for each unknown, if they can be solved apart; else none."""
    assert case.demand.equation is not None
    system, settings = case.demand.equation(), case.settings
    # Each unknown depends on itself, so any further dependence is on another.
    if not isinstance(system, System) or dependence(system).sum() > len(system.unknowns):
        return []
    if case.scheme is not None or settings.keep == "all" or settings.sensitivities:
        return []
    found = [replace(case, demand=case.demand._replace(spec=own.spec)).on(own) for own in system.unknowns]
    return found if all(own.attempts for own in found) else []


def is_easier_apart(case: Case) -> bool:
    """Whether, in d > 1, an unknown has a method or a form that it could not share."""
    each = scalar_cases(case) if case.demand.spec.d > 1 else []
    return any(
        own.attempts[0].entry is not case.attempts[0].entry or own.method.equation.source for own in each
    )


def solved_to_tolerance(case: Case) -> Outcome:
    """Apart if that is easier, or if together they miss the tolerance."""
    together = None if is_easier_apart(case) else with_every_point(case, solve_adaptively)
    if together is not None and (together.status == "ok" or not scalar_cases(case)):
        return together
    apart = _solved_apart(scalar_cases(case), list(case.demand.spec.system or ()))
    return apart if together is None or apart.status == "ok" else together


def _solved_apart(cases: Sequence[Case], names: Sequence[str]) -> Outcome:
    """Its steps and its resolution are those of the unknown that took the most work."""
    each = [with_every_point(case, solve_adaptively) for case in cases]
    whole = replace(
        max(each, key=lambda own: own.counted_work or 0),
        unknowns=[replace(own.unknowns[0], solution=None) for own in each],
        form=None,
        driver_evaluations=sum(own.driver_evaluations for own in each),
        counted_work=sum(own.counted_work or 0 for own in each),
        **{
            key: max(getattr(own, key) for own in each)
            for key in ("tolerance", "tolerance_sought", "z_tolerance")
        },
    )
    name, worst = max(
        zip(names, each, strict=True), key=lambda pair: ("ok", "inaccurate", "diverged").index(pair[1].status)
    )
    return replace(whole, status=worst.status, detail=worst.detail and f"{name}: {worst.detail}")
