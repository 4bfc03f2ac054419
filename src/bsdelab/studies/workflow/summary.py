"""The last lines of a workflow: what was made, where, which claims failed and which runs warned."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import Path

from bsdelab.errors import InputError
from bsdelab.runs.files import read_summary
from bsdelab.studies import layout
from bsdelab.studies.analysis.results import StudyResults, read_results, read_times
from bsdelab.studies.analysis.run_warnings import RunWarning, run_warning
from bsdelab.studies.claims.ledger import ledger_rows
from bsdelab.studies.planning.plan import Plan, StudyPlan

# Each list in the summary has at most this many lines, so that the whole stays on one screen.
_MOST_LINES = 8


def summary(plan: Plan, made: set[str]) -> Iterator[str]:
    yield f"\nMade in {Path(layout.RESULTS).absolute()}: {', '.join(_products(plan, made))}."
    current = {name: results for name, study in plan.studies.items() if (results := _if_current(study))}
    if len(current) == len(plan.studies):
        claims = [row for results in current.values() for row in ledger_rows(results)]
        failed = [f"{row.study}: {row.statement}" for row in claims if row.verdict != "pass"]
        if claims and not failed:
            yield f"All claims pass ({len(claims)})."
        yield from _listed(f"{len(failed)} of {len(claims)} claims fail", failed, layout.LEDGER[1])
    elif any(study.record.claims for study in plan.studies.values()):
        yield "Not every study is complete, so the claims have no verdict."
    warnings = [
        warning
        for name, study in plan.studies.items()
        for warning in (current[name].warnings if name in current else _in_run_files(study, made))
        if warning.series
    ]
    warnings += [warning for results in current.values() for warning in results.time_warnings()]
    yield from plan.warnings
    if expected := [warning for warning in warnings if warning.is_expected]:
        studies = ", ".join(dict.fromkeys(warning.study for warning in expected))
        yield f"{_runs_of(expected)} gave the warnings that the config expects, in {studies}."
    others = [warning for warning in warnings if not warning.is_expected]
    yield from _listed(f"{_runs_of(others)} warned", _one_for_each_series(others), layout.WARNINGS)


def _runs_of(warnings: Sequence[RunWarning]) -> str:
    return _count(len({(warning.study, warning.series, warning.n) for warning in warnings}), "run")


def _products(plan: Plan, made: set[str]) -> Iterator[str]:
    if runs := len(made.intersection(plan.run_files)):
        yield _count(runs, "run")
    for noun, file in {"tables": layout.RUNS_FILE, "figure": layout.FIGURES[0]}.items():
        names = [name for name, study in plan.studies.items() if f"{study.folder}/{file}" in made]
        if len(names) == 1:
            yield f"the {noun} in {names[0]}/"
        elif names:
            yield f"the {noun.removesuffix('s')}s of {len(names)} studies"
    for file in (f"{layout.RESULTS}/{layout.LEDGER[1]}", layout.SUPPLEMENT):
        if file in made:
            yield Path(file).name


def _if_current(study: StudyPlan) -> StudyResults | None:
    """A workflow that failed, or was asked for one stage, leaves an earlier runs.nc in place."""
    file = Path(study.folder, layout.RUNS_FILE)
    with suppress(OSError, InputError):
        if file.stat().st_mtime >= max(Path(run).stat().st_mtime for run in study.run_files):
            results = read_results(file)
            for times in filter(Path.exists, map(Path, study.times)):
                results = read_times(results, times)
            return results if results.is_of(study) else None
    return None


def _in_run_files(study: StudyPlan, made: set[str]) -> Iterator[RunWarning]:
    owners = (series.record for series in study.series for _ in series.record.ns)
    for series, file in zip(owners, study.run_files, strict=True):
        if file in made:
            run = read_summary(Path(file))
            for line in run.warnings:
                yield run_warning(study.record, series, int(run.attributes["n"]), line)


def _one_for_each_series(warnings: Sequence[RunWarning]) -> list[str]:
    lines = []
    for (study, series), group in groupby(warnings, lambda warning: warning[:2]):
        *_, ns, texts = (dict.fromkeys(map(str, column)) for column in zip(*group, strict=True))
        more = f" (and {_count(len(texts) - 1, 'more warning')})" if len(texts) > 1 else ""
        lines.append(f"warning: {study}: {series}, n = {', '.join(ns)}: {next(iter(texts))}{more}")
    return lines


def _listed(heading: str, lines: Sequence[str], file: str) -> Iterator[str]:
    if lines:
        yield f"{heading}:"
        yield from (f"  {line}" for line in lines[:_MOST_LINES])
    if len(lines) > _MOST_LINES:
        yield f"  and {len(lines) - _MOST_LINES:,} more, for which see {layout.RESULTS}/{file}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
