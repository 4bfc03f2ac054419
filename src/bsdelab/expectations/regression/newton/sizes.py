"""How large each fit and each block of paths is, and what they cost."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.regression.basis import paths_at_once, size_of
from bsdelab.expectations.regression.forward import KEPT_PATHS, Forward
from bsdelab.expectations.regression.newton.times import Step, steps_of
from bsdelab.expectations.regression.summaries import Linear, Summary
from bsdelab.expectations.sampling import Period
from bsdelab.inputs.documents import KeyFault
from bsdelab.problems.jumps.drawing import Law
from bsdelab.problems.systems.driver import rates_of
from bsdelab.problems.systems.system import System

# The first fit has at least so many levels.
_FIRST_LEVELS = 8
# No fit has more levels than this, unless the first has.
_MOST_LEVELS = 128
# A step of the fit is explicit, and is at most this share of 1/|∂f/∂y|.
_STABLE_STEP = 0.5
# The first fit has so many paths for each function. Each later one has twice as many.
_PATHS_A_FUNCTION = 30
# But none has fewer paths than this.
_FEWEST_FIT_PATHS = 1500
# The first fit has so many knots in each summary. Each later one has two more.
_FIRST_KNOTS = 4
# A block of paths holds a few numbers for each of its steps, and no more than so many in all.
_NUMBERS_IN_A_BLOCK = 4_000_000
# Nor more than this share of the memory.
_BLOCK_SHARE = 0.125
# But it has at least so many paths.
_SMALLEST_BLOCK = 16
# The fit's arrays take at most this share of the memory.
_MEMORY_SHARE = 0.5
# A step's counted work in Python, in about seconds, for each summary of a block of paths.
_CALL_WORK = 5e-5
# A step's work for each coordinate of each path.
_COORDINATE_WORK = 1.5e-8
# Each summary that is not linear adds so much for each coordinate of each path.
_SUMMARY_WORK = 2e-9
# A step's work for each function of the basis on each path.
_FUNCTION_WORK = 1.2e-9
# A step of a process that is no walk adds so much for each coordinate.
_STEP_WORK = 2e-8
# A step with a martingale of second order costs so many plain ones.
_OF_SECOND_ORDER = 1.6
# A level of a fit costs so many plain steps.
_STEPS_A_LEVEL = 3.0
# A level's least squares add so much for each function on each path.
_COLUMN_WORK = 2e-8
# A source of jumps adds so many plain steps to each, for its martingale.
_OF_A_SOURCE = 0.6
# Each round of jumps costs so much for Python.
_ROUND_WORK = 1.5e-4
# Each jump costs so much, beside the work on its coordinates.
_JUMP_WORK = 2e-7
# A size that needs a quadrature on each path costs so much for each mark and coordinate.
_MARK_WORK = 2e-8


class FitSize(NamedTuple):
    halvings: int
    paths: int
    knots: int


class Sizes:
    def __init__(
        self, forward: Forward, summaries: Sequence[Summary], periods: Sequence[Period], memory: int, y: Array
    ) -> None:
        """y has a typical value of each unknown."""
        self.forward, self.equation = forward, forward.equation
        self.summaries, self.periods, self.memory = summaries, periods, memory
        stage, z = self.equation.driver.with_slope_at(self.equation.T / 2, forward.x0), 0 * forward.x0
        slope = (
            stage(y[:, None], np.array([z] * len(y)))[1]
            if isinstance(self.equation, System)
            else stage(y, z)[1]
        )
        # -∂f/∂y
        self.decay = -float(np.nan_to_num(rates_of(slope) if np.ndim(slope) == 3 else slope).min())
        self.unknowns = len(y)
        # The entries of the matrices that each path holds on each step.
        self.entries = len(y) ** 2 if np.ndim(slope) == 3 or self.equation.driver.depends_on("z") else len(y)
        self.first_halvings = 0
        while self._are_too_few(self.steps(self.first_halvings)):
            self.first_halvings += 1
        if self.of_fit(0).paths < KEPT_PATHS:
            raise KeyFault(
                "max_memory",
                f"{memory:,} bytes do not hold a fit by regression on even {KEPT_PATHS} paths; raise it",
            )

    def _are_too_few(self, steps: Sequence[Step]) -> bool:
        is_unstable = steps[0].h * self.decay > _STABLE_STEP
        return len(steps) < (_MOST_LEVELS if is_unstable else _FIRST_LEVELS)

    def steps(self, halvings: int) -> list[Step]:
        return steps_of(self.periods, self.equation.dates, self.equation.T, halvings)

    def of_fit(self, richness: int) -> FitSize:
        """`richness` counts the fits before it."""
        spare = max(math.floor(math.log2(_MOST_LEVELS / len(self.steps(self.first_halvings)))), 0)
        halvings, knots = self.first_halvings + min(richness, spare), _FIRST_KNOTS + 2 * richness
        paths = max(_PATHS_A_FUNCTION * size_of(self.summaries, _FIRST_KNOTS), _FEWEST_FIT_PATHS) << richness
        # A path has X and ΔW at each level, and a few copies of the columns.
        numbers = (2 * len(self.steps(halvings)) + 8) * self.equation.d + 4 * size_of(self.summaries, knots)
        return FitSize(halvings, min(paths, int(_MEMORY_SHARE * self.memory / (8 * numbers))), knots)

    def paths_in_block(self, steps: int) -> int:
        equation = self.equation
        held = (
            steps * (2 * self.unknowns + self.entries + 2 * len(equation.conditions.obstacles))
            + len(equation.dates) * equation.d
        )
        most = min(_NUMBERS_IN_A_BLOCK, int(_BLOCK_SHARE * self.memory / 8)) // held
        return max(min(paths_at_once(equation.d), most), _SMALLEST_BLOCK)

    def work_of_step(self, paths: int, steps: int, knots: int, order: int = 1) -> float:
        d = self.equation.d
        m = sum(each.count for each in self.summaries if not isinstance(each, Linear))
        of_path = d * (_COORDINATE_WORK + m * _SUMMARY_WORK) + _FUNCTION_WORK * size_of(self.summaries, knots)
        of_path += _STEP_WORK * d if self.forward.walk is None else 0
        calls = math.ceil(paths / paths_at_once(d)) * (4 + len(self.summaries))
        work = (_CALL_WORK * calls + paths * of_path) * (_OF_SECOND_ORDER if order == 2 else self.unknowns)
        return work + sum(
            _OF_A_SOURCE * work + self._work_of_jumps(law, paths, steps) for law in self.forward.laws
        )

    def _work_of_jumps(self, law: Law, paths: int, steps: int) -> float:
        jumps, d = law.count / steps, self.equation.d
        work = _ROUND_WORK * (2 + jumps) + paths * jumps * (_JUMP_WORK + d * _COORDINATE_WORK)
        of_mark = _CALL_WORK + _MARK_WORK * paths * sum(len(rows) for rows, _ in law.size.terms)
        return float(work + of_mark * law.size.marks_a_path)

    def work_of_fit(self, size: FitSize) -> float:
        steps = len(self.steps(size.halvings))
        of_columns = _COLUMN_WORK * self.unknowns * size.paths * size_of(self.summaries, size.knots)
        of_level = _STEPS_A_LEVEL * self.work_of_step(size.paths, steps, size.knots) + of_columns
        return steps * of_level
