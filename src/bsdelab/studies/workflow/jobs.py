"""The plan as solving jobs: what a rule needs to know, as functions of its wildcards."""

import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import PurePosixPath
from typing import Protocol

from bsdelab.errors import InputError
from bsdelab.studies import layout
from bsdelab.studies.planning.plan import Plan, Series, StudyPlan, Task
from bsdelab.studies.workflow import resources
from bsdelab.studies.workflow.store import store

# A rule's pattern names at most this many series, since a longer one is slow to match.
_MOST_NAMED_SERIES = 50
# A longer task, as one with a large table, is handed over in a file. Linux allows a command 131,072 bytes.
_LONGEST_TASK = 20_000


class Wildcards(Protocol):
    series: str
    n: str
    reference: str


def _any_of(names: Iterable[str]) -> str:
    return "|".join(map(re.escape, names)) or "(?!)"


def _as_argument(task: Task) -> str:
    """A stored file's path follows from its content, so either changes just when the task does."""
    text = task.as_json()
    return text if len(text) <= _LONGEST_TASK else str(store("task.json", text))


class _Jobs(ABC):
    @abstractmethod
    def series(self, wildcards: Wildcards) -> Series:
        """The series that a job solves, or whose problem it does."""

    def solved(self, wildcards: Wildcards) -> Task:
        return self.series(wildcards).task

    def task(self, wildcards: Wildcards) -> str:
        return _as_argument(self.solved(wildcards))

    def ns(self, wildcards: Wildcards) -> list[int]:
        return []

    def memory_mb(self, wildcards: Wildcards, attempt: int) -> int:
        return resources.memory_mb(self.solved(wildcards), self.ns(wildcards), attempt)

    def minutes(self, wildcards: Wildcards, attempt: int) -> int:
        return resources.minutes(self.solved(wildcards), self.ns(wildcards), attempt)


@dataclass
class SolvingRule(_Jobs):
    name: str
    study: StudyPlan
    by_folder: dict[str, Series]
    # None for one job a run, where n is a wildcard.
    ladder: tuple[int | None, ...] | None

    @property
    def series_pattern(self) -> str:
        """Names the series, unless a sweep has too many for a quick pattern and no other rule to yield to."""
        is_whole_sweep = len(self.by_folder) == len(self.study.series) > _MOST_NAMED_SERIES
        return "[^/]+/[^/]+" if is_whole_sweep else _any_of(self.by_folder)

    @property
    def outputs(self) -> list[str]:
        names = ["n{n}.nc"] if self.ladder is None else map(layout.run_name, self.ladder)
        return [f"{self.study.folder}/runs/{{series}}/{name}" for name in names]

    @property
    def log(self) -> str:
        return f"logs/{self.study.name}/{{series}}{'-n{n}' if self.ladder is None else ''}.log"

    @property
    def message(self) -> str:
        run = ", n = {wildcards.n}" if self.ladder is None else ""
        return f"Solving {self.study.name}: {{wildcards.series}}{run}"

    def series(self, wildcards: Wildcards) -> Series:
        if wildcards.series not in self.by_folder:
            raise InputError(f"the study {self.study.name} has no series in runs/{wildcards.series}")
        return self.by_folder[wildcards.series]

    def ns(self, wildcards: Wildcards) -> list[int]:
        return [int(wildcards.n)] if self.ladder is None else [n for n in self.ladder if n is not None]

    def files(self, wildcards: Wildcards) -> list[str]:
        series = self.series(wildcards)
        files = series.problem_file, *series.table_files, series.scheme_file, series.reference_file
        return [str(file) for file in files if file]

    def arguments(self, wildcards: Wildcards) -> list[str]:
        reference = self.series(wildcards).reference_file
        return [
            f"{self.study.folder}/runs/{wildcards.series}",
            *map(str, self.ns(wildcards)),
            *(["--reference", reference] if reference else []),
        ]


def solving_rules(plan: Plan) -> Iterator[SolvingRule]:
    names: set[str] = set()
    for study in plan.studies.values():
        by_ladder: dict[tuple[int | None, ...] | None, dict[str, Series]] = defaultdict(dict)
        is_by_run = study.jobs == "run" and not study.record.is_to_tolerance
        for series in study.series:
            by_ladder[None if is_by_run else series.record.ns][series.record.folder] = series
        for ladder, by_folder in by_ladder.items():
            stem = "solve_" + re.sub(r"\W", "_", study.name, flags=re.ASCII)
            name = next(name for k in count(1) if (name := stem if k == 1 else f"{stem}_{k}") not in names)
            names.add(name)
            yield SolvingRule(name, study, by_folder, ladder)


def timing_memory_mb(study: StudyPlan, attempt: int) -> int:
    return max(resources.memory_mb(each.task, _steps(each), attempt) for each in study.series)


def timing_minutes(study: StudyPlan, attempt: int) -> int:
    """A solve of some length is repeated once, so this asks for what a retry would."""
    return resources.minutes_in_turn(((each.task, _steps(each)) for each in study.series), attempt + 1)


def _steps(series: Series) -> list[int]:
    return [n for n in series.record.ns if n is not None]


class ReferenceJobs(_Jobs):
    """The finer solves, one for each equation that has no value of its own."""

    def __init__(self, plan: Plan) -> None:
        self._tasks = {PurePosixPath(file).stem: task for file, task in plan.references.items()}
        self._users = {
            PurePosixPath(series.reference_file).stem: series
            for study in plan.studies.values()
            for series in study.series
            if series.reference_file
        }
        self.pattern = _any_of(self._tasks)

    def series(self, wildcards: Wildcards) -> Series:
        return self._users[wildcards.reference]

    def files(self, wildcards: Wildcards) -> list[str]:
        series = self.series(wildcards)
        return list(map(str, (series.problem_file, *series.table_files)))

    def solved(self, wildcards: Wildcards) -> Task:
        return self._tasks[wildcards.reference]
