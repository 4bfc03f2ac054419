"""A supplement's numbers, checked link by link: settings to runs, runs to runs.nc, runs.nc to tables."""

import csv
import io
import random
from collections.abc import Mapping, Sequence
from pathlib import Path

from bsdelab.archive import comparison
from bsdelab.archive.across_versions import Unconfirmed, check_within_errors
from bsdelab.archive.findings import Findings
from bsdelab.archive.supplement import RESULTS, Supplement
from bsdelab.errors import InputError, excerpt
from bsdelab.runs.api import recompute
from bsdelab.runs.files import open_run
from bsdelab.studies import layout
from bsdelab.studies.analysis.columns import value_columns
from bsdelab.studies.analysis.results import StudyResults
from bsdelab.studies.analysis.tables import write_tables
from bsdelab.studies.claims.cases import NO_ORDER
from bsdelab.studies.claims.ledger import ledger_rows, write_ledger
from bsdelab.studies.solving import kept_warnings


class Audit:
    def __init__(self, supplement: Supplement, tolerance: float, findings: Findings) -> None:
        self._supplement, self._tolerance, self._findings = supplement, tolerance, findings
        self._studies, self._runs = supplement.studies, supplement.runs
        self._is_same_version = supplement.is_same_version
        self._solved, self._largest_gap = 0, 0.0

    def sample(self, size: int | None, seed: int) -> list[str]:
        if size is None or size >= len(self._runs):
            return self._runs
        return sorted(random.Random(seed).sample(self._runs, size))

    def check_run(self, name: str) -> None:
        with self._findings.faults_of(name):
            stored = self._supplement.read(name, open_run)
            with kept_warnings() as warnings:
                fresh = recompute(stored)
            check = comparison.check_same_run if self._is_same_version else check_within_errors
            try:
                self._largest_gap = max(self._largest_gap, check(stored, fresh, self._tolerance))
                self._solved += 1
            except Unconfirmed as reason:
                self._findings.unconfirmed.append(f"{name}: {reason}")
            if self._is_same_version and warnings and not stored.attrs.get("warnings"):
                raise InputError(f"it stores no warning, but solving again gives: {warnings[0]}")

    def check_products(self) -> None:
        studies = [self._supplement.results(study) for study in self._studies]
        remade = self._supplement.scratch / "remade"
        for study, results in zip(self._studies, studies, strict=True):
            self._check_runs_file(f"{RESULTS}/{study}", results)
            write_tables(results, remade)
            compared = {"values.csv": value_columns(results), "rates.csv": ("expected", "rate")}
            self._check_texts(f"{RESULTS}/{study}", remade, layout.TABLES, compared)
        write_ledger(studies, remade)
        self._check_texts(RESULTS, remade, (*layout.LEDGER, layout.WARNINGS), {})
        if not self._is_same_version:
            with self._findings.faults_of(f"{RESULTS}/{layout.LEDGER[0]}"):
                self._check_verdicts(studies)
        within, tables = f"{self._tolerance:g}", "The tables and the ledger follow from runs.nc."
        if not self._is_same_version:
            within = f"the errors that they state, as {excerpt(self._supplement.made_by)} made them"
            tables = "The CSV files' values, rates and verdicts follow from it; other text was not compared."
        self._findings.confirmed += [
            f"{self._solved:,} of {len(self._runs):,} runs were solved again, and agree within {within}; "
            f"the largest difference is {self._largest_gap:.2g}.",
            f"Each runs.nc holds the values of its runs. {tables}",
        ]

    def _check_verdicts(self, studies: list[StudyResults]) -> None:
        stored = csv.DictReader(io.StringIO(self._supplement.bag.text(f"{RESULTS}/{layout.LEDGER[0]}")))
        rows = (row for results in studies for row in ledger_rows(results))
        for number, (old, new) in enumerate(zip(stored, rows, strict=True), start=2):
            # Release 0.1.0 let such a claim pass, and its supplement is a true record of that.
            if old["verdict"] != new.verdict and NO_ORDER in new.prediction:
                self._findings.unconfirmed.append(
                    f"the claim {excerpt(new.statement)} now fails: {new.prediction}"
                )
            elif old["verdict"] != new.verdict:
                raise InputError(
                    f"line {number}: the verdict is {old['verdict']}, but runs.nc gives {new.verdict}"
                )

    def _check_runs_file(self, folder: str, results: StudyResults) -> None:
        with self._findings.faults_of(f"{folder}/{layout.RUNS_FILE}"):
            for row in results.runs.to_dict("records"):
                run = self._supplement.summary(f"{folder}/{row['file']}")
                comparison.check_collected(row, run, results.study.series[row["series"]].unknown)

    def _check_texts(
        self, folder: str, remade: Path, names: tuple[str, ...], compared: Mapping[str, Sequence[str]]
    ) -> None:
        """Of another version's files, only the columns that `compared` lists for each are checked."""
        for name in names:
            with self._findings.faults_of(f"{folder}/{name}"):
                if self._is_same_version or name in compared:
                    stored = self._supplement.bag.text(f"{folder}/{name}")
                    text = (remade / name).read_text(encoding="utf-8")
                    if self._is_same_version:
                        comparison.check_same_text(stored, text)
                    else:
                        comparison.check_same_cells(stored, text, compared[name])
