"""A config after expansion: every series, its files, and what its job is told."""

import json
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field
from hashlib import sha256
from itertools import groupby
from pathlib import Path
from typing import Any

from pydantic import Field, JsonValue

from bsdelab.inputs.documents import Model, Origin
from bsdelab.inputs.yaml_tree import KeyPath
from bsdelab.problems.spec import ProblemSpec
from bsdelab.runs.settings import Settings
from bsdelab.schemes.scheme import Scheme, as_text
from bsdelab.studies import layout
from bsdelab.studies.planning.config import Claim, Figure, Style, Supplement

Value = str | int | float | None
# The key of a series that names its unknown, if its problem is a system.
UNKNOWN = "unknown"


@dataclass(frozen=True)
class Task:
    """All that decides the numbers of a series, but n. It holds no label and no path."""

    problem: ProblemSpec
    settings: Settings
    # The name of a built-in scheme, a scheme file's scheme, or None where `tol` chooses one.
    scheme: str | Scheme | None = None
    experiment: str = "convergence"
    seed: int | None = None
    # In a script, the Python functions for which the problem's formulas stand in. No job has any.
    functions: Mapping[str, Callable[..., object]] = field(default_factory=dict)

    def as_json(self) -> str:
        scheme = self.scheme
        fields = {
            "problem": self.problem.as_data(),
            "settings": self.settings.model_dump(exclude_unset=True, exclude_none=True),
            "scheme": {"name": scheme.name, **as_text(scheme)} if isinstance(scheme, Scheme) else scheme,
        }
        return json.dumps(fields | {"experiment": self.experiment, "seed": self.seed}, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> "Task":
        """Or from the path of a file that holds it."""
        fields = json.loads(text if text.startswith("{") else Path(text).read_bytes())
        scheme = Scheme(**fields["scheme"]) if isinstance(fields["scheme"], dict) else fields["scheme"]
        problem, settings = ProblemSpec(**fields["problem"]), Settings(**fields["settings"])
        return cls(problem, settings, scheme, fields["experiment"], fields["seed"])


def digest_of(tasks: Iterable[Task]) -> str:
    return sha256("\n".join(task.as_json() for task in tasks).encode()).hexdigest()


class SeriesRecord(Model):
    """What tables, figures and claims know of a series.

    Those of a system's unknowns share a folder of runs.
    """

    folder: str
    # (None,) where the series is one run to a tolerance.
    ns: tuple[int | None, ...]
    label: str
    # The resolved value of each key; a parameter's key is `parameters.<name>`.
    keys: dict[str, Value]
    # In words, the keys that tell this series from the others of its study.
    phrases: dict[str, str]
    measures: tuple[str, ...]
    coefficients: dict[str, Any] | None

    @property
    def unknown(self) -> str | None:
        return str(self.keys[UNKNOWN]) if self.keys.get(UNKNOWN) else None

    def whole_label(self, leaving_out: Container[str] = ()) -> str:
        """A label serves every unknown, so that is named too."""
        is_named = self.label and UNKNOWN in self.phrases and UNKNOWN not in leaving_out
        return f"{self.label}, {self.phrases[UNKNOWN]}" if is_named else self.label

    def name(self, leaving_out: Container[str] = ()) -> str:
        kept = (text for key, text in self.phrases.items() if key not in leaving_out)
        return self.whole_label(leaving_out) or ", ".join(kept)

    @property
    def description(self) -> str:
        """Unlike a label, this is never shared by two series."""
        return ", ".join(self.phrases.values())

    @property
    def description_of_runs(self) -> str:
        return ", ".join(text for key, text in self.phrases.items() if key != UNKNOWN)


class OutsideRecord(SeriesRecord):
    """A series that someone else computed. It has no runs, so it holds its numbers itself."""

    # By the names of a run's variables, one value for each of `ns`.
    columns: dict[str, tuple[float | None, ...]]
    # The study's series that it is drawn beside, and one that solves the very same equation.
    peers: tuple[int, ...]
    alike: int | None


class StudyRecord(Model):
    """A study as runs.nc describes it: enough to remake its tables, figure and claims."""

    name: str
    experiment: str
    figure: Figure
    claims: tuple[Claim, ...]
    series: tuple[SeriesRecord, ...]
    outside: tuple[OutsideRecord, ...] = ()
    style: Style = Style.model_construct()
    # The text of the style's file.
    style_sheet: str = ""
    is_timed: bool = False
    expected_warnings: tuple[str, ...] = ()
    # Under "problem" and "scheme", by the name of each that is the user's, the stem of its file.
    file_stems: dict[str, dict[str, str]] = Field(default_factory=dict)

    @property
    def has_style(self) -> bool:
        return bool(self.style.model_dump(exclude_none=True))

    @property
    def labels(self) -> list[str]:
        """All the user's text that a figure or a table may show."""
        named = (text for each in (*self.series, *self.outside) for text in (each.label, each.description))
        return list(dict.fromkeys([*named, self.figure.x_label, self.figure.y_label]))

    @property
    def sharing_runs(self) -> list[list[int]]:
        """The indices of the series in groups, each of a scalar problem or of the unknowns of one system."""
        groups = groupby(range(len(self.series)), lambda index: self.series[index].folder)
        return [list(indices) for _, indices in groups]

    @property
    def is_to_tolerance(self) -> bool:
        return self.series[0].keys["tol"] is not None


@dataclass(frozen=True)
class Series:
    """A ladder of solves. Where the problem is a system, the study's record has a series for each unknown."""

    record: SeriesRecord
    task: Task
    # The problem file, the scheme file if there is one, and the shared reference if one is needed.
    problem_file: Path | None
    scheme_file: Path | None
    reference_file: str | None
    place: KeyPath
    table_files: tuple[Path, ...] = ()


@dataclass(frozen=True)
class StudyPlan:
    record: StudyRecord
    series: tuple[Series, ...]
    jobs: str
    # Doubts about what the config says, each with its place.
    warnings: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.record.name

    @property
    def figure(self) -> Figure:
        return self.record.figure

    @property
    def folder(self) -> str:
        return f"{layout.RESULTS}/{self.name}"

    @property
    def run_files(self) -> list[str]:
        return [
            f"{self.folder}/{layout.run_file(series.record.folder, n)}"
            for series in self.series
            for n in series.record.ns
        ]

    @property
    def products(self) -> list[str]:
        collected = [f"{self.folder}/{name}" for name in (layout.RUNS_FILE, *layout.TABLES)]
        return [*collected, *self.times, *self.figures]

    @property
    def times(self) -> list[str]:
        return [f"{self.folder}/{layout.TIMES}"] if self.record.is_timed else []

    @property
    def figures(self) -> list[str]:
        return [f"{self.folder}/{name}" for name in layout.figure_names(self.record.style.formats)]

    def for_timing(self) -> dict[str, JsonValue]:
        """Each series' task and ladder, by its folder. With no label in it, a new one times nothing again."""
        return {each.record.folder: [each.task.as_json(), list(each.record.ns)] for each in self.series}

    @property
    def tasks(self) -> list[Task]:
        return [series.task for series in self.series]

    def for_collecting(self) -> dict[str, JsonValue]:
        return {
            "study": self.record.model_dump(mode="json", exclude_defaults=True),
            "warnings": list(self.warnings),
            "tasks": [series.task.as_json() for series in self.series],
        }


@dataclass(frozen=True)
class Plan:
    origin: Origin
    studies: dict[str, StudyPlan]
    supplement: Supplement
    references: dict[str, Task]
    # The users' own files, under the names that `resolved_config` gives them.
    user_files: dict[str, Path]
    resolved_config: dict[str, JsonValue]
    # For those of the problem files whose tables lie elsewhere in an archive, the new path for each old one.
    moved_tables: dict[str, dict[str, str]] = field(default_factory=dict)

    @property
    def run_files(self) -> list[str]:
        return [*self.references, *(file for study in self.studies.values() for file in study.run_files)]

    @property
    def warnings(self) -> list[str]:
        return [f"warning: {name}: {line}" for name, study in self.studies.items() for line in study.warnings]

    def series_to_check(self, briefly: bool) -> list[Series]:
        """All of them, or briefly the first series on each of the users' problem files."""
        series = [series for study in self.studies.values() for series in study.series]
        if not briefly:
            return series
        first = {each.problem_file: each for each in reversed(series)}
        return [first[file] for file in self.user_files.values() if file in first]

    @property
    def result_files(self) -> list[str]:
        products = [file for study in self.studies.values() for file in study.products]
        return [
            *self.run_files,
            *products,
            *(f"{layout.RESULTS}/{name}" for name in (*layout.LEDGER, layout.WARNINGS)),
        ]
