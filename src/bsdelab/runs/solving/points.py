"""The starting points of `at`. A run serves those near its x0, and the others get runs of their own."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from bsdelab.errors import InputError
from bsdelab.expectations.table import refusal
from bsdelab.inputs.documents import KeyFault
from bsdelab.problems.fields import shown_point
from bsdelab.runs.outcome import Outcome
from bsdelab.runs.request import Case


def with_every_point(case: Case, solve: Callable[[Case], Outcome]) -> Outcome:
    at = case.settings.at or ()
    served = [k for k, point in enumerate(at) if case.method.serves(point)]
    outcome = solve(case.having(at=tuple(at[k] for k in served)))
    parts, tol = [outcome], case.settings.tol or outcome.tolerance
    if tol is not None and math.isnan(tol):
        tol = None
    while left := [k for k in range(len(at)) if k not in served]:
        centre = at[left[0]]
        try:
            moved = case.on(case.method.equation.from_start(centre))
            if not moved.attempts:
                raise refusal(
                    moved.demand._replace(equation=partial(case.method.equation.from_start, centre))
                )
            near = [k for k in left if moved.method.serves(at[k])]
            there = moved.having(at=tuple(at[k] for k in near), keep="initial", tol=tol)
            parts.append(solve(there))
        except InputError as error:
            raise KeyFault(("at", left[0]), f"from {shown_point(centre)}: {error}") from None
        if not near:
            # A price that starts at 0 has no place in its own chart.
            near = left[:1]
            _with_x0_as_its_point(parts[-1])
        served += near
        outcome.driver_evaluations += parts[-1].driver_evaluations
        if outcome.counted_work is not None:
            outcome.counted_work += parts[-1].counted_work or 0
        outcome.warning = outcome.warning or parts[-1].warning
        if outcome.status == "ok" and parts[-1].status != "ok":
            outcome.status, outcome.detail = "inaccurate", f"from {shown_point(centre)}: {parts[-1].detail}"
    for k, findings in enumerate(outcome.unknowns):
        each = [findings, *(part.unknowns[k] for part in parts)]
        for whole, *pieces in zip(
            *((own.measures, own.space_errors, own.estimates) for own in each), strict=True
        ):
            if found := [(piece.Y0_at, piece.Z0_at) for piece in pieces if piece.Y0_at is not None]:
                whole.Y0_at, whole.Z0_at = (
                    np.concatenate(each, axis=-1)[..., np.argsort(served)]
                    for each in zip(*found, strict=True)
                )
    return outcome


def _with_x0_as_its_point(outcome: Outcome) -> None:
    for own in outcome.unknowns:
        for each in (own.measures, own.space_errors, own.estimates):
            if each.Y0 is not None:
                each.Y0_at, each.Z0_at = np.array([each.Y0]), np.asarray(each.Z0)[..., None]
