"""What a solving job asks of a cluster. Imports no numpy: every job's Snakefile parse calls it.

The solver chooses its grid only when it runs, so these are estimates from the dimension, the ladder
and `points`, a grid that the user has set. Each retry doubles them.
"""

from collections.abc import Sequence
from math import ceil, prod

# Points of the automatic space grid in d = 1, 2, 3 and above, rounded up.
_GRID_POINTS = (1_000, 20_000, 200_000, 1_000_000)
_INTERPRETER_MB = 500
_START_MINUTES = 5
# For each grid point. A general diffusion holds its generator and integrates it at every step.
_WORKING_BYTES = {False: 2_000, True: 20_000}
_STEP_SECONDS = {False: 5e-6, True: 2e-4}


def memory_mb(
    d: int, general: bool, ns: Sequence[int], keep_all: bool, attempt: int, points: Sequence[int] = ()
) -> int:
    """A job solves its runs one after another, so the longest decides."""
    size = _grid_size(d, points)
    # The global errors need the law of X at every step; a walk holds it axis by axis.
    numbers_a_step = size if general else d * size ** (1 / d)
    # x, y and z at every step, and the copy that is written.
    numbers_a_step += 2 * (2 * d + 1) * size if keep_all else 0
    needed = size * _WORKING_BYTES[general] + 8 * numbers_a_step * (max(ns, default=0) + 1)
    return _for_attempt(_INTERPRETER_MB + needed / 1e6, attempt)


def minutes(d: int, general: bool, ns: Sequence[int], attempt: int, points: Sequence[int] = ()) -> int:
    seconds = sum(ns) * _grid_size(d, points) * _STEP_SECONDS[general]
    return _for_attempt(_START_MINUTES + seconds / 60, attempt)


def _grid_size(d: int, points: Sequence[int]) -> int:
    """One number in `points` stands for every axis."""
    given = prod(list(points) * d if len(points) == 1 else points)
    return max(given, _GRID_POINTS[min(d, len(_GRID_POINTS)) - 1])


def _for_attempt(estimate: float, attempt: int) -> int:
    return ceil(estimate) << (attempt - 1)
