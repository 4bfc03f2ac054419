"""What the solver warned of, in a form for reading. Imports no numpy: the report's first page lists these."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from bsdelab.studies.planning.plan import SeriesRecord, StudyRecord

_EXPECTED = "as expected: "


class RunWarning(NamedTuple):
    """A row of warnings.csv. One about the config has no series and no n."""

    study: str
    series: str
    n: int | None
    warning: str

    @property
    def is_expected(self) -> bool:
        return self.warning.startswith(_EXPECTED)


def run_warning(study: StudyRecord, series: SeriesRecord, n: int, text: str) -> RunWarning:
    """One that the study provokes on purpose says so, wherever it is listed."""
    if any(words.casefold() in text.casefold() for words in study.expected_warnings):
        text = _EXPECTED + text
    return RunWarning(study.name, series.description_of_runs, n, text)


def by_series(warnings: Iterable[RunWarning]) -> list[str]:
    """One line for each warning of a series, with the runs that gave it."""
    runs = defaultdict(list)
    for study, series, n, warning in warnings:
        runs[study, series, warning].append(str(n))
    return [
        f"{study}: {series}, n = {', '.join(ns)}: {text}" if series else f"{study}: {text}"
        for (study, series, text), ns in runs.items()
    ]
