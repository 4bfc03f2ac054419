"""What a solving job asks of a cluster. Imports no numpy: every job's Snakefile parse calls it.

The solver chooses its grid only when it runs, so these are estimates from the dimension and the
ladder. Each retry doubles them.
"""

from collections.abc import Sequence
from math import ceil

# Points of the automatic space grid in d = 1, 2, 3 and above, rounded up.
_GRID_POINTS = (1_000, 20_000, 200_000, 1_000_000)
_INTERPRETER_MB = 500
_START_MINUTES = 5
# For each grid point. A general diffusion holds its generator and integrates it at every step.
_WORKING_BYTES = {False: 2_000, True: 20_000}
_STEP_SECONDS = {False: 5e-6, True: 2e-4}


def memory_mb(d: int, general: bool, ns: Sequence[int], keep_all: bool, attempt: int) -> int:
    """A job solves its runs one after another, so the longest decides."""
    # y and z over every (t, x), and the copy that is written.
    kept_bytes = 2 * 8 * (1 + d) * (max(ns, default=0) + 1) if keep_all else 0
    return _for_attempt(_INTERPRETER_MB + _points(d) * (_WORKING_BYTES[general] + kept_bytes) / 1e6, attempt)


def minutes(d: int, general: bool, ns: Sequence[int], attempt: int) -> int:
    return _for_attempt(_START_MINUTES + sum(ns) * _points(d) * _STEP_SECONDS[general] / 60, attempt)


def _points(d: int) -> int:
    return _GRID_POINTS[min(d, len(_GRID_POINTS)) - 1]


def _for_attempt(estimate: float, attempt: int) -> int:
    return ceil(estimate) << (attempt - 1)
