"""CPU times, for a study that asks for them. They never enter a run's file, whose bytes must not vary."""

import platform
import re
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import pandas as pd

from bsdelab.errors import BsdeWarning
from bsdelab.studies import layout
from bsdelab.studies.planning.plan import Task
from bsdelab.studies.solving import solver_of

# A series' folder, its task and its ns.
Ladder = tuple[str, Task, Sequence[int | None]]

TIME_COLUMNS = {
    "file": "the run's file, as in runs.nc",
    "cpu_time": "in seconds: the least of several solves without diagnostics",
    "solves": "how many solves were timed",
    "processor": "the machine that they ran on",
}
# A solve is repeated this often, unless the repeats have taken this many seconds.
_ROUNDS, _ENOUGH_SECONDS = 5, 1.0
# The first solve also compiles the formulas. Past this many seconds, that share is too small to matter.
_LONG_SECONDS = 10.0


def time_series(ladders: Iterable[Ladder]) -> pd.DataFrame:
    """In rounds over all the runs, so that a slow spell of the machine does not fall on one series."""
    solves: dict[str, Callable[[], object]] = {}
    for folder, task, ns in ladders:
        solve = solver_of(replace(task, settings=task.settings.model_copy(update={"diagnostics": False})))
        solves |= {f"runs/{folder}/{layout.run_name(n)}": partial(solve, n) for n in ns}
    times: dict[str, list[float]] = {file: [] for file in solves}
    with warnings.catch_warnings(action="ignore", category=BsdeWarning):
        for _, file in product(range(_ROUNDS), solves):
            if sum(times[file][1:]) < _ENOUGH_SECONDS and sum(times[file]) < _LONG_SECONDS:
                start = time.process_time()
                solves[file]()
                times[file].append(time.process_time() - start)
    processor = _processor()
    rows = [(file, float(f"{min(each):.4g}"), len(each), processor) for file, each in times.items()]
    return pd.DataFrame(rows, columns=list(TIME_COLUMNS))


def _processor() -> str:
    with suppress(OSError):
        if named := re.search(r"model name\s*: *(.+)", Path("/proc/cpuinfo").read_text(encoding="utf-8")):
            return named[1]
    return platform.processor() or platform.machine()
