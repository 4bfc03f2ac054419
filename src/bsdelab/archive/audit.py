"""A supplement's numbers, checked link by link: config to settings, settings to runs,
runs to runs.nc, runs.nc to tables."""

import csv
import io
import random
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bsdelab.archive import comparison, replanning
from bsdelab.archive.across_versions import Unconfirmed, check_within_errors
from bsdelab.archive.bag import PAYLOAD
from bsdelab.archive.supplement import CONFIG, RESULTS, SOFTWARE, Supplement
from bsdelab.errors import InputError, excerpt, listing
from bsdelab.runs.api import recompute
from bsdelab.runs.files import RunSummary, open_run, read_summary
from bsdelab.studies import layout
from bsdelab.studies.analysis.results import StudyResults
from bsdelab.studies.analysis.tables import VALUE_COLUMNS, write_tables
from bsdelab.studies.claims.cases import NO_ORDER
from bsdelab.studies.claims.ledger import ledger_rows, write_ledger
from bsdelab.studies.planning.plan import Plan, StudyPlan
from bsdelab.studies.solving import kept_warnings

# What is compared of another version's tables.
_RESULT_COLUMNS = {"values.csv": VALUE_COLUMNS, "rates.csv": ("expected", "rate")}


class Audit:
    def __init__(self, supplement: Supplement, tolerance: float) -> None:
        self._supplement, self._tolerance = supplement, tolerance
        self._studies = supplement.studies
        collected = {f"{RESULTS}/{study}/{layout.RUNS_FILE}" for study in self._studies}
        self._runs = [
            name
            for name in supplement.bag.names
            if name.startswith(f"{RESULTS}/") and name.endswith(".nc") and name not in collected
        ]
        # Another version may choose other grids or word its tables differently, and be right too.
        self._is_same_version = supplement.made_by == SOFTWARE
        self._faults: list[str] = []
        self._unconfirmed: list[str] = []
        self._findings: list[str] = []
        self._summaries: dict[str, RunSummary] = {}
        self._solved, self._largest_gap = 0, 0.0

    def check_plan(self) -> None:
        try:
            plan = replanning.archived_plan(self._supplement)
        except InputError as error:
            # A later version may refuse what an earlier one misread.
            (self._faults if self._is_same_version else self._unconfirmed).append(
                " ".join(str(error).split())
            )
            return
        references = self._planned_references(plan)
        planned = set(references.values())
        for study in plan.studies.values():
            with self._faults_of(f"{PAYLOAD}{study.folder}/{layout.RUNS_FILE}"):
                planned |= self._check_study(study, references)
        if not self._faults:
            self._faults += [f"{name}: no run of {CONFIG}" for name in self._runs if name not in planned]
        claims = sum(len(study.record.claims) for study in plan.studies.values())
        self._findings.append(f"The runs ({len(planned):,}) and claims ({claims:,}) are those of {CONFIG}.")

    def _planned_references(self, plan: Plan) -> dict[str, str]:
        """The name in the bag of each finer solve. By content: another version may name it otherwise."""
        stored = [name for name in self._runs if name.startswith(f"{PAYLOAD}{layout.REFERENCES}/")]
        found = {}
        for file, task in plan.references.items():
            with self._faults_of(PAYLOAD + file):
                alike = [name for name in stored if replanning.is_run_of(self._summary(name), task)]
                if not alike:
                    raise InputError(f"missing, though {CONFIG} needs this finer solve")
                found[file] = alike[0]
        return found

    def _check_study(self, study: StudyPlan, references: dict[str, str]) -> set[str]:
        results, folder = self._supplement.results(study.name), PAYLOAD + study.folder
        faults = replanning.record_faults(results.study, study.record, self._is_same_version)
        self._faults += [f"{folder}/{layout.RUNS_FILE}: {fault}" for fault in faults]
        names = [f"{folder}/{file}" for file in results.runs["file"]]
        planned = [(series, n) for series in study.series for n in series.record.ns]
        for name, (series, n) in zip(names, planned, strict=True) if len(names) == len(planned) else ():
            with self._faults_of(name):
                finer = references.get(series.reference_file or "")
                replanning.check_planned(
                    self._summary(name), series.task, n, self._summary(finer) if finer else None
                )
        return set(names)

    def _summary(self, name: str) -> RunSummary:
        if name not in self._summaries:
            self._summaries[name] = self._supplement.read(name, read_summary)
        return self._summaries[name]

    def sample(self, size: int | None, seed: int) -> list[str]:
        if size is None or size >= len(self._runs):
            return self._runs
        return sorted(random.Random(seed).sample(self._runs, size))

    def check_run(self, name: str) -> None:
        with self._faults_of(name):
            stored = self._supplement.read(name, open_run)
            with kept_warnings() as warnings:
                fresh = recompute(stored)
            check = comparison.check_same_run if self._is_same_version else check_within_errors
            try:
                self._largest_gap = max(self._largest_gap, check(stored, fresh, self._tolerance))
                self._solved += 1
            except Unconfirmed as reason:
                self._unconfirmed.append(f"{name}: {reason}")
            if self._is_same_version and warnings and not stored.attrs.get("warnings"):
                raise InputError(f"it stores no warning, but solving again gives: {warnings[0]}")

    def check_products(self) -> None:
        studies = [self._supplement.results(study) for study in self._studies]
        remade = self._supplement.scratch / "remade"
        for study, results in zip(self._studies, studies, strict=True):
            self._check_runs_file(f"{RESULTS}/{study}", results)
            write_tables(results, remade)
            self._check_texts(f"{RESULTS}/{study}", remade, layout.TABLES)
        write_ledger(studies, remade)
        self._check_texts(RESULTS, remade, (*layout.LEDGER, layout.WARNINGS))
        if not self._is_same_version:
            with self._faults_of(f"{RESULTS}/{layout.LEDGER[0]}"):
                self._check_verdicts(studies)
        within, tables = f"{self._tolerance:g}", "The tables and the ledger follow from runs.nc."
        if not self._is_same_version:
            within = f"the errors that they state, as {excerpt(self._supplement.made_by)} made them"
            tables = "The CSV files' values, rates and verdicts follow from it; other text was not compared."
        self._findings += [
            f"{self._solved:,} of {len(self._runs):,} runs were solved again, and agree within {within}; "
            f"the largest difference is {self._largest_gap:.2g}.",
            f"Each runs.nc holds the values of its runs. {tables}",
        ]

    def conclusion(self) -> str:
        """What was found to hold. Raises if anything was not."""
        made_by = excerpt(self._supplement.made_by)
        if self._faults:
            versions = "" if self._is_same_version else f" with {SOFTWARE}; try {made_by}, which made it"
            heading = f"{self._supplement.bag.path} does not reproduce{versions}"
            raise InputError(listing(heading, list(dict.fromkeys(self._faults))))
        doubts = (
            [listing(f"Made by {made_by}, and not confirmed", self._unconfirmed)] if self._unconfirmed else []
        )
        return "\n".join([*self._findings, *doubts])

    def _check_verdicts(self, studies: list[StudyResults]) -> None:
        stored = csv.DictReader(io.StringIO(self._supplement.bag.text(f"{RESULTS}/{layout.LEDGER[0]}")))
        rows = (row for results in studies for row in ledger_rows(results))
        for number, (old, new) in enumerate(zip(stored, rows, strict=True), start=2):
            # Release 0.1.0 let such a claim pass, and its supplement is a true record of that.
            if old["verdict"] != new.verdict and NO_ORDER in new.prediction:
                self._unconfirmed.append(f"the claim {excerpt(new.statement)} now fails: {new.prediction}")
            elif old["verdict"] != new.verdict:
                raise InputError(
                    f"line {number}: the verdict is {old['verdict']}, but runs.nc gives {new.verdict}"
                )

    def _check_runs_file(self, folder: str, results: StudyResults) -> None:
        with self._faults_of(f"{folder}/{layout.RUNS_FILE}"):
            for row in results.runs.to_dict("records"):
                comparison.check_collected(row, self._summary(f"{folder}/{row['file']}"))

    def _check_texts(self, folder: str, remade: Path, names: tuple[str, ...]) -> None:
        for name in names:
            with self._faults_of(f"{folder}/{name}"):
                if self._is_same_version or name in _RESULT_COLUMNS:
                    stored = self._supplement.bag.text(f"{folder}/{name}")
                    text = (remade / name).read_text(encoding="utf-8")
                    if self._is_same_version:
                        comparison.check_same_text(stored, text)
                    else:
                        comparison.check_same_cells(stored, text, _RESULT_COLUMNS[name])

    @contextmanager
    def _faults_of(self, name: str) -> Iterator[None]:
        """One bad file does not end the audit, so that every one is named."""
        try:
            yield
        except InputError as error:
            self._faults.append(f"{name}: {str(error).removeprefix(f'{name}: ')}")
        except (KeyError, TypeError, ValueError) as error:
            self._faults.append(f"{name}: its contents are not as bsdelab writes them ({error!r})")
