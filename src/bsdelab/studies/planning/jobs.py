"""The plan as solving jobs: what a rule needs to know, as functions of its wildcards."""

import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

from bsdelab.errors import InputError
from bsdelab.studies import layout
from bsdelab.studies.planning import resources
from bsdelab.studies.planning.plan import Plan, Series, StudyPlan

# A run to a tolerance chooses its own ladder. For its resources, take a long one.
_LADDER_OF_A_TOLERANCE = tuple(2**k for k in range(3, 12))
_MOST_NAMED_SERIES = 50


def _any_of(names: Iterable[str]) -> str:
    return "|".join(map(re.escape, names)) or "(?!)"


class _Jobs(ABC):
    @abstractmethod
    def series(self, wildcards: Any) -> Series:
        """The series that a job solves, or whose problem it does."""

    def ns(self, wildcards: Any) -> list[int]:
        return []

    def memory_mb(self, wildcards: Any, attempt: int) -> int:
        d, is_general, ns, points = self._size(wildcards)
        keep_all = self.series(wildcards).task.settings.get("keep") == "all"
        return resources.memory_mb(d, is_general, ns, keep_all, attempt, points)

    def minutes(self, wildcards: Any, attempt: int) -> int:
        d, is_general, ns, points = self._size(wildcards)
        return resources.minutes(d, is_general, ns, attempt, points)

    def _size(self, wildcards: Any) -> tuple[int, bool, Sequence[int], Sequence[int]]:
        series, ns = self.series(wildcards), self.ns(wildcards) or _LADDER_OF_A_TOLERANCE
        points = series.task.settings.get("grid", {}).get("points", ())
        return series.d, series.has_variable_coefficients, ns, points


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

    def series(self, wildcards: Any) -> Series:
        if wildcards.series not in self.by_folder:
            raise InputError(f"the study {self.study.name} has no series in runs/{wildcards.series}")
        return self.by_folder[wildcards.series]

    def ns(self, wildcards: Any) -> list[int]:
        return [int(wildcards.n)] if self.ladder is None else [n for n in self.ladder if n is not None]

    def files(self, wildcards: Any) -> list[str]:
        series = self.series(wildcards)
        return [
            str(file) for file in (series.problem_file, series.scheme_file, series.reference_file) if file
        ]

    def task(self, wildcards: Any) -> str:
        return self.series(wildcards).task.as_json()

    def arguments(self, wildcards: Any) -> list[str]:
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
            name = stem = "solve_" + re.sub(r"\W", "_", study.name, flags=re.ASCII)
            repeats = 1
            while name in names:
                repeats += 1
                name = f"{stem}_{repeats}"
            names.add(name)
            yield SolvingRule(name, study, by_folder, ladder)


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

    def series(self, wildcards: Any) -> Series:
        return self._users[wildcards.reference]

    def files(self, wildcards: Any) -> list[str]:
        return [str(self.series(wildcards).problem_file)]

    def task(self, wildcards: Any) -> str:
        return self._tasks[wildcards.reference].as_json()
