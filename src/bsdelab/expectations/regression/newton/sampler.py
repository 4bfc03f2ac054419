"""A solve to a tolerance on paths: its fit, its steps, and the tally of the paths drawn on them."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bsdelab.expectations.method import Goal, Resolution
from bsdelab.expectations.regression.forward import Forward
from bsdelab.expectations.regression.newton.fit import Fit, fit_paths, fitted
from bsdelab.expectations.regression.newton.mixture import Mixture, increments
from bsdelab.expectations.regression.newton.paths import Paths
from bsdelab.expectations.regression.newton.sizes import FitSize, Sizes
from bsdelab.expectations.regression.newton.systems import SystemPaths, remainders
from bsdelab.expectations.regression.newton.tails import Tails, tilted
from bsdelab.expectations.regression.newton.tally import Tally
from bsdelab.expectations.regression.newton.times import Step
from bsdelab.expectations.regression.summaries import SoftMaxima, Summary
from bsdelab.expectations.sampling import Estimate, Period, Reporter, Sampled, Sampler, SamplingMethod
from bsdelab.problems.jumps.drawing import Clocks
from bsdelab.problems.systems.influence import handed_on
from bsdelab.problems.systems.system import System

# Under a driver that reads z, the first fit is made at most so often, each time on paths that the last
# guides.
_MOST_GUIDED = 4
# That ends once Y0 changes by less than this share of the data's spread.
_GUIDED_ENOUGH = 0.05
# No errors are estimated from fewer paths than this.
_FEWEST_PATHS = 2000


class PathSampler(Sampler):
    def __init__(
        self,
        forward: Forward,
        summaries: Sequence[Summary],
        tails: Sequence[Tails],
        periods: Sequence[Period],
        goal: Goal,
        memory: int,
        resolution: Callable[[int], Resolution],
        report: Reporter,
    ) -> None:
        """`resolution` describes so many paths."""
        self.forward, self.equation = forward, forward.equation
        self.summaries, self.tails, self.goal = summaries, tails, goal
        self.resolution, self.report = resolution, report
        self.sizes = Sizes(
            forward, summaries, periods, memory, np.array([np.median(each.data) for each in tails])
        )
        self.generator = np.random.Generator(np.random.SFC64(goal.seed))
        self.mixture = Mixture.joined([found for each in tails if (found := each.mixture())])
        self.laws = tilted(tails)
        self.work, self.evaluations = 0.0, 0
        # A term of second order narrows the gap between the bounds, where Y is curved along z alone. It
        # gains little on a maximum, and it would blur the variance that a nonlinear driver is judged by.
        has_maxima = any(isinstance(each, SoftMaxima) for each in summaries)
        gains = self.equation.conditions and self.equation.driver.is_affine and not has_maxima
        self.order = self.best_order = 2 if gains and not isinstance(self.equation, System) else 1
        self.halvings = self.sizes.first_halvings
        # How often the fit has been improved; -1 until there is one.
        self.richness = -1
        # One for each unknown, once there are any.
        self.fits: list[Fit] = []
        # The error of these steps as shorter ones have shown it. A gap between long ones may be 0 by chance.
        self._least_of_steps = np.zeros((len(tails), 2))
        self._start_again()

    def _start_again(self) -> None:
        self.tallies, self._work_before = list(map(Tally, self.tails)), self.work

    @property
    def work_of_refit(self) -> float:
        size = self.sizes.of_fit(self.richness + 1)
        is_larger = not self.fits or size.paths > self.sizes.of_fit(self.richness).paths
        return self.sizes.work_of_fit(size) if is_larger else math.inf

    def refit(self) -> None:
        self._before_refit = self.fits, self.richness, self.order
        self.richness += 1
        size, start = self.sizes.of_fit(self.richness), np.array(math.inf)
        is_guided = self.richness == 0 and self.equation.driver.depends_on("z")
        spread = np.sqrt([np.cov(each.data, aweights=each.weights) for each in self.tails])
        for _ in range(_MOST_GUIDED if is_guided else 1):
            self.fits = self._fitted(size)
            earlier, start = start, np.array([fit.start(self.forward) for fit in self.fits])
            if (np.abs(start - earlier) < _GUIDED_ENOUGH * spread).all():
                break
        self.halvings, self._least_of_steps = max(self.halvings, size.halvings + 1), 0 * self._least_of_steps
        if self.mixture:
            self._choose_whether_to_hedge()
        self._start_again()

    def _fitted(self, size: FitSize) -> list[Fit]:
        steps = self.sizes.steps(size.halvings)
        self.work += self.sizes.work_of_fit(size)
        self.evaluations += len(steps)
        paths = fit_paths(self.forward, steps, size.paths, self.fits, self.mixture, self.laws, self.generator)
        report = partial(self.report, f"a fit on {size.paths:,} paths")
        return fitted(self.forward, self.summaries, steps, size.knots, self.sizes.decay, paths, report)

    def undo_refit(self) -> None:
        self.fits, self.richness, self.order = self._before_refit
        self._start_again()

    def _choose_whether_to_hedge(self) -> None:
        """Where the data are rare, the fit's error on the common paths may be far above the value itself."""
        noises = []
        for order in (0, self.best_order):
            self.order = order
            self._start_again()
            noises.append(self.draw(0.0).errors[0])
        self.order = self.best_order if noises[1] < noises[0] else 0

    @property
    def doublings(self) -> int:
        """A few steps' gaps can mislead under a driver that reads z, or where X is not drawn exactly."""
        equation = self.equation
        is_exact = self.forward.walk is not None and not equation.driver.depends_on("z")
        return self.halvings - 1 if is_exact and not equation.conditions.obstacles else 0

    def halve(self, times: int, estimate: Estimate) -> None:
        self.halvings += times
        self._least_of_steps = np.array([each.steps for each in estimate.each]) * 2.0**-times * (times < 0)
        self._start_again()

    def draw(self, work: float) -> Estimate:
        count, started = self.sizes.paths_in_block(len(self.sizes.steps(self.halvings))), self.work
        while (
            self.work == started or self.work < started + work or self.tallies[0].of_y.count < _FEWEST_PATHS
        ):
            steps = self._add_block(count, any(tally.wants_longer_steps for tally in self.tallies))
            self.report(f"paths of {steps} steps", min((self.work - started) / (work or math.inf), 1))
        return Estimate.of_all(self._estimates())

    def twin(self, method: SamplingMethod, periods: Sequence[Period]) -> Sampler:
        twin = method.sampler(self.goal, self.sizes.memory, periods, self.report)
        assert isinstance(twin, PathSampler)
        # Under a driver that reads z, each fit guides the paths of the next.
        if not self.equation.driver.depends_on("z"):
            twin.richness = self.richness - 1
        twin.mixture = self.mixture
        twin.laws = [own.with_added_of(law) for own, law in zip(twin.laws, self.laws, strict=True)]
        while twin.richness < self.richness:
            twin.refit()
        twin.halvings, twin.order = self.halvings, self.order
        return twin

    def batch(self, index: int, paths: int) -> Estimate:
        self.generator = np.random.Generator(np.random.SFC64([self.goal.seed, 1 + index]))
        self._start_again()
        blocks = math.ceil(paths / self.sizes.paths_in_block(len(self.sizes.steps(self.halvings))))
        for block in range(blocks):
            steps = self._add_block(math.ceil(paths / blocks), is_paired=True)
            self.report(f"paths of {steps} steps", (block + 1) / blocks)
        return Estimate.of_all(self._estimates())

    def _add_block(self, count: int, is_paired: bool) -> int:
        """Returns its number of steps. If it `is_paired`, it is taken on the longer steps too."""
        steps, longer = self.sizes.steps(self.halvings), self.sizes.steps(self.halvings - 1)
        of_step = self.sizes.work_of_step(
            count, len(steps), self.sizes.of_fit(self.richness).knots, self.order
        )
        self._draw_block(steps, longer if is_paired else (), count)
        taken = len(steps) + len(longer) * is_paired
        self.work, self.evaluations = self.work + taken * of_step, self.evaluations + taken
        return len(steps)

    def _estimates(self) -> list[Estimate]:
        curvatures, work = [None], self.work - self._work_before
        if isinstance(self.equation, System):
            variances = np.array([tally.variance + tally.hidden_variance for tally in self.tallies])
            curvatures = remainders(self.equation, self.tallies[0].snapshots, variances).tolist()
        found = [
            tally.estimate(work, _FEWEST_PATHS, each)
            for tally, each in zip(self.tallies, curvatures, strict=True)
        ]
        unseen = handed_on(self.equation, np.transpose([each.unseen for each in found])).T
        return [
            each._replace(steps=np.maximum(each.steps, least), unseen=own)
            for each, least, own in zip(found, self._least_of_steps, unseen, strict=True)
        ]

    def _draw_block(self, steps: Sequence[Step], longer: Sequence[Step], count: int) -> None:
        kind = SystemPaths if isinstance(self.equation, System) else Paths
        clocks = Clocks(self.laws, count, self.generator)
        fine = kind(
            self.forward, self.fits, steps, count, clocks.copy(), self.order, not self.tallies[0].of_y.count
        )
        coarse = kind(self.forward, self.fits, longer, count, clocks, self.order) if longer else None
        lengths = [step.h for step in steps]
        drawn, weights = increments(self.mixture, (self.equation.d, count), lengths, self.generator)
        for first, second in zip(drawn, drawn, strict=True):
            fine.advance(first)
            fine.advance(second)
            if coarse is not None:
                coarse.advance(first + second)
        for k, tally in enumerate(self.tallies):
            tally.add(fine.of_unknown(k), coarse and coarse.of_unknown(k), weights)

    def sample(self, estimate: Estimate) -> Sampled:
        solutions = []
        for fit, tally, own in zip(self.fits, self.tallies, estimate.each, strict=True):
            # The variance of the Newton step bounds that of the fit's error at any time.
            variance, offset = tally.variance + tally.hidden_variance, own.values[0] - fit.start(self.forward)
            errors = math.hypot(math.sqrt(variance), offset), math.sqrt(variance / self.equation.T)
            solutions.append(fit.solution(self.forward, tally.equation.terminal, errors, self.goal.cover > 0))
        times = [level.basis.when.t for level in self.fits[0].levels]
        times = [0.0, *(self.equation.conditions.date_near(t) or t for t in times[1:]), self.equation.T]
        return Sampled(self.resolution(estimate.paths), np.array(times), solutions, estimate.each)
