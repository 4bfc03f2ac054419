"""The sensitivities of one run, each by the cheapest way that can be trusted for its equation."""

import math
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from bsdelab.accuracy.search import Answer
from bsdelab.arrays import Array
from bsdelab.errors import BsdeWarning, InputError
from bsdelab.expectations.method import Method
from bsdelab.expectations.refusals import Demand
from bsdelab.inputs.documents import KeyFault
from bsdelab.inputs.formulas import Call, Tree
from bsdelab.inputs.tables.functions import Tabulated
from bsdelab.problems.compiling import equation_for
from bsdelab.problems.conditions.keys import variables_in
from bsdelab.problems.equation import Equation
from bsdelab.runs.outcome import Outcome
from bsdelab.runs.request import Attempt, Case, easiest_form
from bsdelab.runs.sensitivities.apart import Solved, best_of, slope_apart, step_for
from bsdelab.runs.sensitivities.quotients import Slope, around
from bsdelab.runs.sensitivities.sampled import STEP_ON_PATHS, SharedPaths
from bsdelab.runs.sensitivities.shared import NotShared, SharedTrials
from bsdelab.runs.sensitivities.shortening import shortened
from bsdelab.runs.sensitivities.variations import Variation, variations_of
from bsdelab.runs.settings import Settings
from bsdelab.runs.solving.adaptive import solve_adaptively
from bsdelab.runs.solving.named import carried_out, solve_named
from bsdelab.stepping.driver import Diverged

# Whole solves are tried too where they promise an estimate that is so many times less than the shared one.
_WORTH_WHOLE_SOLVES = 20.0
# A named scheme's own Y0 is differenced over this share of the number's scale, which balances its round-off.
_STEP_OF_A_SCHEME = 1e-4
# Y0 has stood still if the trials have changed it by less than this share of what they have beside x0.
_STILL = 0.02
# It may then be off by so many times that change.
_MARGIN_BESIDE = 2.0


def add_sensitivities(case: Case, outcome: Outcome) -> None:
    stated = case.method.equation.stated
    variations = variations_of(stated.spec, case.settings.sensitivities or (), stated.callables)
    slopes = []
    # A moved problem has the warnings of the stated one, which have been given.
    with warnings.catch_warnings(action="ignore", category=BsdeWarning):
        finder = _OfScheme(case, outcome) if case.scheme else _ToTolerance(case, outcome)
        for variation in variations:
            try:
                slopes.append(finder.slope(variation) if np.isfinite(_Y0(outcome)).all() else _lost(outcome))
            except InputError as error:
                raise KeyFault("sensitivities", f"{variation.name} cannot be moved: {error}") from None
    named = {variation.name: slope for variation, slope in zip(variations, slopes, strict=True)}
    for k, own in enumerate(outcome.unknowns):
        own.slopes = {name: (value[k], error[k]) for name, (value, error) in named.items()}
    lost = [name for name, slope in named.items() if not np.isfinite(slope).all()]
    if lost and outcome.status == "ok":
        outcome.status, outcome.detail = "inaccurate", f"dY0 in {', '.join(lost)} has no estimate"


def _Y0(outcome: Outcome) -> Array:
    return np.array([own.measures.Y0 for own in outcome.unknowns], dtype=float)


def _solved(outcome: Outcome) -> Solved:
    return _Y0(outcome), np.maximum(_estimates(outcome), _doubt_on_obstacle(outcome))


def _estimates(outcome: Outcome) -> Array:
    return np.array([own.estimates.Y0 for own in outcome.unknowns], dtype=float)


def _doubt_on_obstacle(outcome: Outcome) -> Array:
    """For a Y0 that has stood still on an obstacle while the trials differed to one side of x0; else 0.

    They may all have put the free boundary on the wrong side of x0. Y0 is then nearly right, as it leaves the
    obstacle with the same slope, but its derivatives are not. A trial's `near_contact` bounds the error of Y0
    itself, and only for steps that project Y; this serves the differences too.
    """
    assert outcome.answer is not None
    found, doubts = outcome.answer.comparison, np.zeros(len(outcome.unknowns))
    if found is None or not outcome.answer.method.equation.conditions.obstacles:
        return doubts
    changes = [probe.change for probe in found.probes] + [found.finest.values - found.base.values]
    in_y = np.abs(np.nan_to_num(changes, posinf=0, neginf=0)).sum(axis=0)[0]
    # For each unknown: at x0, and to either side of it.
    sizes = in_y.reshape(len(doubts), -1, 3)[:, 0]
    beside = sizes[:, 1:].max(axis=1)
    return np.where(sizes[:, 0] < _STILL * beside, _MARGIN_BESIDE * beside, doubts)


def _lost(outcome: Outcome) -> Slope:
    return Slope(_Y0(outcome) * math.nan, _Y0(outcome) * math.nan)


def _moved_equation(case: Case, variation: Variation, change: float) -> tuple[Equation, Demand]:
    stated = case.method.equation.stated
    equation = equation_for(variation.moved(change), stated.origin, stated.callables)
    return equation, case.demand._replace(spec=equation.spec, equation=lambda: equation)


def _moved(case: Case, variation: Variation, change: float) -> Case:
    equation, demand = _moved_equation(case, variation, change)
    if not (found := replace(case, demand=demand).on(equation)).attempts:
        raise InputError("no method takes the problem with another value of it")
    return found


class _ToTolerance:
    def __init__(self, case: Case, outcome: Outcome) -> None:
        assert outcome.answer is not None
        self.case, self.outcome, self.answer = case, outcome, outcome.answer
        self.own = _solved(outcome)

    def slope(self, variation: Variation) -> Slope:
        found = []
        if not np.isfinite(self.own[1]).all():
            return _lost(self.outcome)
        method, moved = self.answer.method, cache(partial(self._method, variation))
        if (shared := self._shared) is not None:
            variation = shortened(variation, shared.step_for, method, moved)
            with suppress(NotShared, Diverged):
                found.append(shared.slope(variation, moved))
            self._count(shared.work, shared.evaluations)
            shared.work, shared.evaluations = 0.0, 0
        promised = self.own[1].max() / step_for(variation, self.own)
        if not (found and found[0].error.max() <= _WORTH_WHOLE_SOLVES * promised):
            variation = shortened(variation, partial(step_for, own=self.own), method, moved)
            found.append(slope_apart(variation, self.own, partial(self._whole, variation)))
        return best_of(found)

    @cached_property
    def _shared(self) -> SharedTrials | SharedPaths | None:
        answer = self.answer
        if _may_stand_still(answer) or (self.own[1] > _estimates(self.outcome)).any():
            return None
        if answer.sampling is not None:
            return SharedPaths(answer.method, *answer.sampling)
        assert answer.comparison is not None
        return SharedTrials(answer.method, answer.comparison, self.own[1])

    def _method(self, variation: Variation, change: float) -> Method:
        """That which has given the answer, on the same form of the moved equation."""
        (ours, entry), (equation, demand) = self._attempt, _moved_equation(self.case, variation, change)
        form = equation if ours.source is None else easiest_form(equation)
        if entry.why_not(demand._replace(equation=lambda: form)):
            raise NotShared
        if type(method := Attempt(form, entry).method()) is not type(self.answer.method):
            raise NotShared
        return method

    @cached_property
    def _attempt(self) -> Attempt:
        for attempt in self.case.attempts:
            # The solve has passed over a method that raised.
            with suppress(InputError):
                if attempt.method() is self.answer.method:
                    return attempt
        raise NotShared

    def _whole(self, variation: Variation, change: float) -> Solved:
        tol = max(self.answer.tolerance, float(self.own[1].max()))
        moved = _moved(self.case, variation, change).having(tol=tol, z_tol=math.inf, keep="initial", at=None)
        found = solve_adaptively(moved)
        self._count(found.counted_work or 0.0, found.driver_evaluations)
        return _solved(found)

    def _count(self, work: float, evaluations: int) -> None:
        self.outcome.counted_work = (self.outcome.counted_work or 0.0) + work
        self.outcome.driver_evaluations += evaluations


def _may_stand_still(answer: Answer) -> bool:
    """Whether the data may have a jump that is only sampled.

    A short step may then take it past no node, and every trial would show the same wrong slope.
    """
    equation = answer.method.equation.stated
    # In d = 1 these are integrated over, wherever they jump.
    integrated = ("terminal", "events") if equation.d == 1 and answer.sampling is None else ()
    for own in equation.distinct:
        is_unnamed = any(key.partition(".")[0] not in integrated for key in own.callables)
        if is_unnamed and (answer.resolution.is_slow or answer.sampling or any(answer.method.kinks)):
            return True
        formulas = (entry for entry in own.spec.formulas() if entry[0][0] not in integrated)
        if any(_has_jump(own.spec.tree(*entry)) for entry in formulas):
            return True
    return False


def _has_jump(tree: Tree) -> bool:
    """In anything but t."""
    if not isinstance(tree, Call):
        return False
    function = tree.function
    is_stepwise = function in ("step", "sign") or (isinstance(function, Tabulated) and not function.degree)
    return (is_stepwise and bool(variables_in(tree) - {"t"})) or any(map(_has_jump, tree.arguments))


class _OfScheme:
    """The slope of the scheme's own Y0. Nothing in its run tells the error in time, so a finer solve does."""

    def __init__(self, case: Case, outcome: Outcome) -> None:
        self.case, self.outcome = case.having(keep="initial", at=None, diagnostics=False), outcome

    def slope(self, variation: Variation) -> Slope:
        is_on_paths = bool(self.case.goal.times)
        share = STEP_ON_PATHS if is_on_paths else _STEP_OF_A_SCHEME
        h = min(share * variation.scale, variation.furthest / 2)
        stencil, others = around(partial(self._Y0_with, variation), h, 2)
        value, finer = stencil.slope({0: _Y0(self.outcome), **others}).value, self._finer.slope(variation)
        return Slope(value, np.abs(value - finer.value) + finer.error)

    def _Y0_with(self, variation: Variation, change: float) -> Array:
        case = _moved(self.case, variation, change)
        is_alike = type(case.method) is type(self.case.method)
        if is_alike and (resolution := self.outcome.resolution.on(case.method)) is not None:
            return _Y0(carried_out(case, resolution).outcome)
        return _Y0(solve_named(case))

    @cached_property
    def _finer(self) -> _ToTolerance:
        stated: Equation = self.case.method.equation.stated
        settings = Settings(max_memory=self.case.settings.max_memory)
        demand = settings.added_to(self.case.demand._replace(is_to_tolerance=True, scheme=None))
        case = replace(self.case, demand=demand, scheme=None, settings=settings).on(stated)
        return _ToTolerance(case, solve_adaptively(case))
