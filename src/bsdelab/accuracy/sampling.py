"""A sampling method's search for an answer: it spends on whichever of paths, steps and fit is cheapest."""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from bsdelab.accuracy.search import Answer, Found, Searcher
from bsdelab.arrays import Array
from bsdelab.expectations.method import Goal
from bsdelab.expectations.sampling import Estimate, SamplingMethod
from bsdelab.stepping.periods import periods_of
from bsdelab.stepping.progress import reporter

# With no `tol`, this share of |Y0| is sought.
_DEFAULT_SHARE = 2e-3
# The work that is spent on that before the fallback will do.
_DEFAULT_WORK = 10.0
# Where it is too dear, this share is still `ok`.
_FALLBACK_SHARE = 1e-2
# A better fit is expected to leave this share of what the last has left.
_LEFT_BY_A_REFIT = 0.6
# One that leaves more than this share has shown that the basis is at its limit.
_NO_GAIN = 0.9
# One that has so many times the variance has gone astray, and is undone.
_FAILED = 10.0
# A first fit whose paths have no finite mean is made again, with more of them, up to so often in all.
_FIRST_FITS = 3
# A plan looks so many halvings of the steps ahead.
_MOST_HALVINGS = 5
# It makes no more than so many of them before it looks again.
_HALVINGS_AT_ONCE = 2
# A plan looks so many fits ahead.
_MOST_REFITS = 3
# Each fit costs about so many times the one before.
_COST_OF_A_REFIT = 4.0
# A gap between the steps counts in a plan in so far as it is more than so many of its standard errors.
_SIGNIFICANT = 1.5
# A change must be expected to save this share of the work, since the expectation is rough.
_WORTH_A_CHANGE = 0.75
# The paths are at most multiplied by this between two looks at the estimate.
_MOST_GROWTH = 4.0
# They are at least multiplied by this, so that the search does not stop on a moment's luck.
_LEAST_GROWTH = 1.15
# Where the tolerance is out of reach, the aim is raised by this factor until it is not.
_RAISING = 1.2
# Once the aim is more than this many times the tolerance, the budget is divided by as much.
_HOPELESS = 4.0


class _Plan(NamedTuple):
    work: float
    halvings: int
    refits: int


class SamplingSearch(Searcher):
    draws_paths = True

    def __init__(
        self, method: SamplingMethod, goal: Goal, tol: float | None, z_tol: float | None, memory: int
    ) -> None:
        self.method, self.tol, self.z_tol = method, tol, z_tol or math.inf
        self.sampler = method.sampler(goal, memory, periods_of(method), reporter.get() or (lambda *_: None))
        self.estimate: Estimate | None = None
        self._may_refit = True

    @property
    def work(self) -> float:
        return self.sampler.work

    @property
    def evaluations(self) -> int:
        return self.sampler.evaluations

    @property
    def found(self) -> Found | None:
        if self.estimate is None:
            return None
        values = np.transpose([own.values for own in self.estimate.each])
        errors = np.transpose([own.errors for own in self.estimate.each])
        # Z0 counts as `z_tol` says, and so not at all without one, however large its error.
        in_z = np.zeros(len(errors[0]))
        if math.isfinite(self.z_tol):
            in_z = errors[1] * self._tolerance(_DEFAULT_SHARE) / self.z_tol
        return Found(values, errors, np.array([errors[0], in_z]), abs(self.estimate.values[0]))

    def _tolerance(self, share: float) -> float:
        assert self.estimate is not None
        return self.tol or float(f"{share * (abs(self.estimate.values[0]) or self.method.scale):.0e}")

    @property
    def is_met(self) -> bool:
        return self.estimate is not None and self.error <= self._tolerance(_DEFAULT_SHARE)

    @property
    def is_near(self) -> bool:
        return self.is_met

    def settle(self, budget: float, limit: float) -> None:
        """It goes on only if it expects to meet the tolerance within the budget."""
        self._refine(lambda: self._tolerance(_DEFAULT_SHARE), budget, may_aim_lower=False)

    def _refine(self, tolerance: Callable[[], float], budget: float, may_aim_lower: bool) -> None:
        self.estimate = self.estimate or self._first_estimate()
        while (self.estimate.errors > (wanted := np.array([tolerance(), self.z_tol]))).any():
            aim, left = wanted, budget - self.work
            while (plan := self._plan(aim)).work > left:
                if (
                    not may_aim_lower
                    or (self.estimate.errors <= aim).all()
                    or math.isinf(self.estimate.errors[0])
                ):
                    return
                aim = aim * _RAISING
                left = min(left, budget / _HOPELESS - self.work) if aim[0] > _HOPELESS * wanted[0] else left
            if (self.estimate.errors <= aim).all():
                return
            self._carry_out(plan, left)

    def _first_estimate(self) -> Estimate:
        for _ in range(_FIRST_FITS):
            self.sampler.refit()
            estimate = self.sampler.draw(0.0)
            if np.isfinite(estimate.values[0]) or math.isinf(self.sampler.work_of_refit):
                break
        return estimate

    def _carry_out(self, plan: _Plan, left: float) -> None:
        assert self.estimate is not None
        sampler, so_far = self.sampler, self.estimate.work
        if plan.refits:
            before = _variance_of_fit(self.estimate)
            sampler.refit()
            self.estimate = sampler.draw(0.0)
            self._may_refit = _variance_of_fit(self.estimate) < _NO_GAIN * before
            if not _variance_of_fit(self.estimate) <= _FAILED * before:
                sampler.undo_refit()
                self.estimate = sampler.draw(0.0)
        elif plan.halvings:
            sampler.halve(min(plan.halvings, _HALVINGS_AT_ONCE), self.estimate)
            self.estimate = sampler.draw(0.0)
        else:
            least, most = (_LEAST_GROWTH - 1) * so_far, (_MOST_GROWTH - 1) * so_far
            self.estimate = sampler.draw(min(max(plan.work, least), most, left))

    def _plan(self, aim: Array) -> _Plan:
        """The cheapest way to this error. Its work is infinite if there is none."""
        assert self.estimate is not None
        of_refit = self.sampler.work_of_refit if self._may_refit else math.inf
        plans = []
        for halvings, refits in product(
            range(-self.sampler.doublings, _MOST_HALVINGS + 1), range(_MOST_REFITS + 1)
        ):
            work = _work_for(self.estimate, aim, halvings, refits)
            work += sum(of_refit * _COST_OF_A_REFIT**k for k in range(refits))
            plans.append(_Plan(work, halvings, refits))
        best, unchanged = min(plans), _Plan(_work_for(self.estimate, aim, 0, 0), 0, 0)
        return best if best.work < _WORTH_A_CHANGE * unchanged.work else unchanged

    def answer(self, work: float) -> Answer:
        self._refine(
            lambda: self._tolerance(_DEFAULT_SHARE),
            work if self.tol else min(_DEFAULT_WORK, work),
            bool(self.tol),
        )
        self._refine(lambda: self._tolerance(_FALLBACK_SHARE), work, may_aim_lower=True)
        assert self.estimate is not None
        estimate, sample = self.estimate, self.sampler.sample(self.estimate)
        sought, fallback = map(self._tolerance, (_DEFAULT_SHARE, _FALLBACK_SHARE))
        in_y, in_z = estimate.errors.tolist()
        met = Answer(self.method, sample.resolution, self.found, None, sought, sought, "ok", "")
        met = met._replace(sample=sample, sampling=(self.sampler, estimate))
        if in_y <= sought and in_z <= self.z_tol:
            return met
        if in_y <= fallback and in_z <= self.z_tol:
            detail = f"it meets {fallback:g}; the default of {sought:g} is beyond the limit on work"
            return met._replace(tolerance=fallback, detail=detail)
        detail = (
            f"tol = {fallback:g} is out of reach of regression within the limit on work; Y0 is good to about "
            f"{in_y:.1e} and Z0 to about {in_z:.1e}. The largest error is {_largest(estimate)}. "
            "Ask for a larger tol"
        )
        if not np.isfinite(estimate.values[0]):
            detail = "no fit gave a finite mean; Y may blow up, or the driver be too strong for regression"
        return met._replace(tolerance=fallback, status="inaccurate", detail=detail)


def _variance_of_fit(estimate: Estimate) -> float:
    return float(estimate.noise[0] ** 2 * estimate.paths * estimate.share_of_fit)


def _work_for(estimate: Estimate, aim: Array, halvings: int, refits: int) -> float:
    """That of the paths which would bring the errors to the aim, after so many halvings and refits."""
    of_steps, of_fit, share = 0.5**halvings, _LEFT_BY_A_REFIT**refits, estimate.share_of_fit
    variance = share * of_fit + (1 - share) * of_steps
    gap = np.maximum(estimate.steps - _SIGNIFICANT * estimate.noise_in_steps * (halvings >= 0), 0)
    # More paths see further into the tails, so what lies beyond them is counted with their noise.
    bias = gap * of_steps + estimate.curvature * max(of_fit, variance / 2) + estimate.duality * variance**0.5
    noise = (estimate.noise + estimate.steps - gap) * math.sqrt(variance) + estimate.unseen
    if not (room := aim - bias).min() > 0:
        return math.inf
    times_as_many = float(np.nan_to_num(noise / room, nan=0, posinf=math.inf).max() ** 2)
    if halvings or refits:
        return estimate.work * 2.0**halvings * max(times_as_many, estimate.fewest_paths / estimate.paths)
    return estimate.work * max(times_as_many - 1, 0)


def _largest(estimate: Estimate) -> str:
    causes = {
        "the noise of the paths": estimate.noise,
        "that of the steps": estimate.steps,
        "what the driver makes of the fit's error": estimate.curvature,
        "the gap between the lower and the upper bound": estimate.duality,
        "from data that no path has met": estimate.unseen,
    }
    return max(causes, key=lambda cause: causes[cause][0])
