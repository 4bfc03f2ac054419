"""Solving to a tolerance: how the work is shared out among the forms and methods that take an equation."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from bsdelab.accuracy.sampling import SamplingSearch
from bsdelab.accuracy.search import Answer, Search, Searcher
from bsdelab.errors import InputError
from bsdelab.expectations.method import Goal, Method
from bsdelab.expectations.sampling import SamplingMethod

# The counted work of a solve, in about seconds, after which a user would rather have the best answer so far.
WORK_LIMIT = 60.0
# Where several methods take the equation, each is first given this much. Most solves need less.
_FIRST_TRY = 3.0
# A round that it has begun may go on up to this much, since one that is cut short is lost.
_FIRST_ROUNDS = 6.0
# A first method that has come near, or a later one that has come nearer, goes on at once, up to this much.
_SECOND_TRY = 15.0
# On smooth data it goes on up to this much before any sampling, which gives Z0 only roughly.
_BEFORE_SAMPLING = 30.0


def solve_to_tolerance(
    methods: Sequence[Callable[[], Method]], goal: Goal, tol: float | None, z_tol: float | None, memory: int
) -> Answer:
    """Each method has a first try, until one meets the tolerance. Then the most promising go on."""

    def search_of(method: Method, first: Searcher | None = None) -> Searcher:
        if isinstance(method, SamplingMethod):
            return SamplingSearch(method, goal, tol, z_tol, memory)
        return Search(method, goal, tol, z_tol, memory, first.default if isinstance(first, Search) else None)

    first = search_of(first_method := methods[0]())
    if not methods[1:]:
        return _with_costs(first.answer(WORK_LIMIT), [first])
    first.settle(_FIRST_TRY, _FIRST_ROUNDS)
    if first.is_near or first.draws_paths:
        first.settle(_SECOND_TRY, _SECOND_TRY)
    searches = [first]
    # What paths and their probes cannot bound at all, fixed nodes would only overlook.
    is_beyond_all = first.draws_paths and math.isinf(first.error)
    for build in () if is_beyond_all else methods[1:]:
        if any(each.is_met for each in searches):
            break
        # The first has shown the input to be sound, so an error is only what another cannot take.
        with suppress(InputError):
            if not all(map((method := build()).serves, goal.at)):
                continue
            if isinstance(method, SamplingMethod) and not first_method.is_rough:
                first.settle(_BEFORE_SAMPLING, _BEFORE_SAMPLING)
                if first.is_met:
                    break
            search = search_of(method, first)
            search.settle(_FIRST_TRY, _FIRST_ROUNDS)
            if search.error < first.error:
                search.settle(_SECOND_TRY, _SECOND_TRY)
            # Paths read the user's own formulas where X goes, so they are the likelier to be right.
            if search.draws_paths or not first.contradicts(search):
                searches.append(search)
    # A first method that has no answer yet may be about to get a good one.
    may_lead = first.found is None and not any(each.is_near for each in searches)
    leader, answers = first if may_lead else None, list[Answer]()
    for search in sorted(searches, key=lambda each: (not each.is_met, each is not leader, each.error)):
        # Sampling has a limit of its own, and the other methods share one.
        alike = [each for each in searches if each.draws_paths == search.draws_paths]
        answers.append(search.answer(WORK_LIMIT - sum(each.work for each in alike if each is not search)))
        if answers[-1].status == "ok" or (search.has_used_the_work and search is not leader):
            break
    return _with_costs(_covering(min(answers, key=_doubt), searches), searches)


def _covering(answer: Answer, searches: Sequence[Searcher]) -> Answer:
    """An answer that has missed, with an estimate that reaches each other Y0 that it cannot explain.

    One of the two estimates is then too small, and nothing tells which.
    """
    if answer.status == "ok" or (ours := answer.found) is None:
        return answer
    gaps = [
        gap.max()
        for theirs in filter(None, (search.found for search in searches))
        if ((gap := np.abs(ours.values[0] - theirs.values[0])) > (ours.errors + theirs.errors)[0]).any()
    ]
    if not gaps:
        return answer
    detail = (
        f"{answer.detail}. Another method differs by {max(gaps):.1e} in Y0, which is added to the estimate"
    )
    return answer._replace(
        found=ours._replace(errors=ours.errors + np.array([[max(gaps)], [0]])), detail=detail
    )


def _with_costs(answer: Answer, searches: Sequence[Searcher]) -> Answer:
    evaluations = sum(each.evaluations for each in searches)
    return answer._replace(evaluations=evaluations, work=sum(each.seconds for each in searches))


def _doubt(answer: Answer) -> tuple[bool, float, bool]:
    error = math.inf if answer.found is None else float(answer.found.weighted_errors.max())
    return answer.status != "ok", error, answer.trial is None and answer.sample is None
