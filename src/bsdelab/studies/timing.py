"""CPU times, for a study that asks for them. They never enter a run's file, whose bytes must not vary."""

import platform
import re
import time
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path

import pandas as pd

from bsdelab.errors import BsdeWarning
from bsdelab.studies import layout
from bsdelab.studies.planning.plan import Task
from bsdelab.studies.solving import Solver, solver_of

# A series' folder, its task and its ns.
Ladder = tuple[str, Task, Sequence[int | None]]

TIME_COLUMNS = {
    "file": "the run's file, as in runs.nc",
    "cpu_time": "in seconds: the least of several solves without diagnostics",
    "solves": "how many solves were timed",
    "processor": "the machine that they ran on",
}
# Each solve is timed up to this many times, and the least time is kept.
_ROUNDS = 5
# A solve is not repeated again once its repeats have taken this many seconds.
_ENOUGH_SECONDS = 1.0
# The first solve also compiles the formulas. Past this many seconds, that share is too small to matter.
_LONG_SECONDS = 10.0


def time_series(ladders: Iterable[Ladder]) -> pd.DataFrame:
    """In rounds over all the runs, so that a slow spell of the machine does not fall on one series."""
    series: list[tuple[Solver, dict[str, int | None]]] = []
    for folder, task, ns in ladders:
        solve = solver_of(_without_checks(task))
        series.append((solve, {layout.run_file(folder, n): n for n in ns}))
    times: dict[str, list[float]] = {file: [] for _, runs in series for file in runs}
    with warnings.catch_warnings(action="ignore", category=BsdeWarning):
        for _, (solve, runs) in product(range(_ROUNDS), series):
            due = {file: n for file, n in runs.items() if _needs_another(times[file])}
            # The runs of a scheme share the search for a grid, which other series may have made it forget.
            # The coarsest run repeats it, since fewer steps may be too few for the problem's dates.
            if due and (first := next(iter(runs.values()))) is not None:
                solve(first)
            for file, n in due.items():
                start = time.process_time()
                solve(n)
                times[file].append(time.process_time() - start)
    processor = _processor()
    rows = [(file, float(f"{min(each):.4g}"), len(each), processor) for file, each in times.items()]
    return pd.DataFrame(rows, columns=list(TIME_COLUMNS))


def _without_checks(task: Task) -> Task:
    """A named scheme's sensitivities are checked by a solve to a tolerance, which would hide its own time."""
    changes: dict[str, object] = {"diagnostics": False}
    if task.scheme is not None:
        changes["sensitivities"] = None
    return replace(task, settings=task.settings.model_copy(update=changes))


def _needs_another(times: list[float]) -> bool:
    return sum(times[1:]) < _ENOUGH_SECONDS and sum(times) < _LONG_SECONDS


def _processor() -> str:
    with suppress(OSError):
        if named := re.search(r"model name\s*: *(.+)", Path("/proc/cpuinfo").read_text(encoding="utf-8")):
            return named[1]
    return platform.processor() or platform.machine()
