"""A supplement's numbers, checked link by link: settings to runs, runs to runs.nc, runs.nc to tables."""

import random
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bsdelab.archive import comparison
from bsdelab.archive.across_versions import Unconfirmed, check_within_errors
from bsdelab.archive.supplement import RESULTS, SOFTWARE, Supplement
from bsdelab.errors import BsdeWarning, InputError, excerpt, listing
from bsdelab.runs.api import recompute
from bsdelab.runs.files import open_run, read_summary
from bsdelab.studies import layout
from bsdelab.studies.analysis.results import StudyResults
from bsdelab.studies.analysis.tables import VALUE_COLUMNS, write_tables
from bsdelab.studies.claims.ledger import write_ledger

# What is compared of another version's tables.
_RESULT_COLUMNS = {"values.csv": VALUE_COLUMNS, "rates.csv": ("expected", "rate"), "claims.csv": ("verdict",)}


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
        self._solved, self._largest_gap = 0, 0.0

    def sample(self, size: int | None, seed: int) -> list[str]:
        if size is None or size >= len(self._runs):
            return self._runs
        return sorted(random.Random(seed).sample(self._runs, size))

    def check_run(self, name: str) -> None:
        with self._faults_of(name), warnings.catch_warnings(action="ignore", category=BsdeWarning):
            stored = self._supplement.read(name, open_run)
            check = comparison.check_same_run if self._is_same_version else check_within_errors
            try:
                self._largest_gap = max(self._largest_gap, check(stored, recompute(stored), self._tolerance))
                self._solved += 1
            except Unconfirmed as reason:
                self._unconfirmed.append(f"{name}: {reason}")

    def check_products(self) -> None:
        studies = [self._supplement.results(study) for study in self._studies]
        remade = self._supplement.scratch / "remade"
        for study, results in zip(self._studies, studies, strict=True):
            self._check_runs_file(f"{RESULTS}/{study}", results)
            write_tables(results, remade)
            self._check_texts(f"{RESULTS}/{study}", remade, layout.TABLES)
        write_ledger(studies, remade)
        self._check_texts(RESULTS, remade, layout.LEDGER)

    def conclusion(self) -> str:
        """What was found to hold. Raises if anything was not."""
        made_by = excerpt(self._supplement.made_by)
        if self._faults:
            versions = "" if self._is_same_version else f" with {SOFTWARE}; try {made_by}, which made it"
            raise InputError(
                listing(f"{self._supplement.bag.path} does not reproduce{versions}", self._faults)
            )
        within, tables = f"{self._tolerance:g}", "The tables and the ledger follow from runs.nc."
        if not self._is_same_version:
            within = f"the errors that they state, as {made_by} made them"
            tables = "The CSV files' values, rates and verdicts follow from it; other text was not compared."
        lines = [
            f"{self._solved:,} of {len(self._runs):,} runs were solved again, and agree within {within}; "
            f"the largest difference is {self._largest_gap:.2g}.",
            f"Each runs.nc holds the values of its runs. {tables}",
        ]
        if self._unconfirmed:
            lines.append(listing(f"Only {made_by} can confirm these runs", self._unconfirmed))
        return "\n".join(lines)

    def _check_runs_file(self, folder: str, results: StudyResults) -> None:
        with self._faults_of(f"{folder}/{layout.RUNS_FILE}"):
            for row in results.runs.to_dict("records"):
                run = self._supplement.read(f"{folder}/{row['file']}", read_summary)
                comparison.check_collected(row, run)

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
