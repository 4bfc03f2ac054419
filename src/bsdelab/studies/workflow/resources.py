"""What a solving job asks of a cluster. Imports no numpy: every job's Snakefile parse calls it.

The solver chooses its grid only when it runs, so these are estimates from the dimension, the ladder
and `points`, a grid that the user has set. Each retry doubles them.
"""

from collections.abc import Iterable, Sequence
from math import ceil, inf, prod

from bsdelab.expectations import table
from bsdelab.expectations.refusals import Demand
from bsdelab.runs.sensitivities.variations import variations_of
from bsdelab.studies.planning.plan import Task

# Points of the automatic space grid in d = 1, 2, 3 and above, rounded up.
_GRID_POINTS = (1_000, 20_000, 200_000, 1_000_000)
_INTERPRETER_MB = 500
_START_MINUTES = 5
# A run to a tolerance refines until it meets a limit on work, which a slow node takes this long to reach.
_MINUTES_OF_A_TOLERANCE = 10
# Or that on memory. In d = 1 its largest arrays are a few dense matrices, and need no more than this.
_BYTES_OF_A_TOLERANCE_IN_1D = 500_000_000
# For each grid point. A general diffusion holds its generator and integrates it at every step.
_WORKING_BYTES = {False: 2_000, True: 20_000}
_STEP_SECONDS = {False: 5e-6, True: 2e-4}
# A sensitivity takes about so many further solves.
_SOLVES_A_SENSITIVITY = 2


def memory_mb(task: Task, ns: Sequence[int], attempt: int) -> int:
    """A job solves its runs one after another, so the longest decides."""
    if _has_unknown_size(task):
        return _for_attempt(_INTERPRETER_MB + task.settings.max_memory / 1e6, attempt)
    size, d, general = _grid_size(task), task.problem.d, task.problem.has_variable_coefficients
    # The global errors need the law of X at every step; a walk holds it axis by axis.
    numbers_a_step = size if general else d * size ** (1 / d)
    # x, y and z at every step, and the copy that is written.
    numbers_a_step += 2 * (2 * d + 1) * size if task.settings.keep == "all" else 0
    needed: float = size * _WORKING_BYTES[general] + 8 * numbers_a_step * (max(ns, default=0) + 1)
    needed *= len(task.problem.unknowns)
    if not ns:
        needed = _BYTES_OF_A_TOLERANCE_IN_1D if d == 1 else inf
    # The solver refuses to take more.
    return _for_attempt(_INTERPRETER_MB + min(needed, task.settings.max_memory) / 1e6, attempt)


def minutes(task: Task, ns: Sequence[int], attempt: int) -> int:
    return minutes_in_turn([(task, ns)], attempt)


def minutes_in_turn(ladders: Iterable[tuple[Task, Sequence[int]]], attempt: int) -> int:
    seconds = sum(_seconds(task, ns) for task, ns in ladders)
    return _for_attempt(_START_MINUTES + seconds / 60, attempt)


def _seconds(task: Task, ns: Sequence[int]) -> float:
    to_tolerance = 60 * _MINUTES_OF_A_TOLERANCE
    of_step = _STEP_SECONDS[task.problem.has_variable_coefficients and not _has_unknown_size(task)]
    seconds = sum(ns) * _grid_size(task) * len(task.problem.unknowns) * of_step if ns else to_tolerance
    if not (names := task.settings.sensitivities):
        return seconds
    # Each run of a named scheme is checked by a solve to a tolerance.
    count = len(variations_of(task.problem, names, task.functions))
    return (seconds + len(ns) * to_tolerance) * (1 + _SOLVES_A_SENSITIVITY * count)


def _has_unknown_size(task: Task) -> bool:
    """Whether X is a walk takes sympy to find out, so a method that needs one is taken to be possible."""
    demand = task.settings.added_to(Demand(task.problem, task.functions, None))
    return not all(entry.is_sized_by_dimension for entry in table.candidates(demand))


def _grid_size(task: Task) -> int:
    """One number in `points` stands for every axis."""
    if _has_unknown_size(task):
        return _GRID_POINTS[-1]
    d, points = task.problem.d, (task.settings.grid and task.settings.grid.points) or ()
    return max(prod(points * d if len(points) == 1 else points), _GRID_POINTS[min(d, len(_GRID_POINTS)) - 1])


def _for_attempt(estimate: float, attempt: int) -> int:
    return ceil(estimate) << (attempt - 1)
