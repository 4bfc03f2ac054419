"""The words of `snakemake --report` that depend on the config and its results."""

import csv
from pathlib import Path

from bsdelab.locations import PROJECT
from bsdelab.studies import layout
from bsdelab.studies.analysis.run_warnings import RunWarning, by_series
from bsdelab.studies.markup import restructured_text
from bsdelab.studies.planning.plan import Plan
from bsdelab.studies.workflow.store import store

# The report's first page lists this many warnings, and points to the ledger for all of them.
_MOST_WARNINGS = 50


def first_page(plan: Plan) -> str:
    title = restructured_text(plan.supplement.shown_title)
    # A rule must be as wide as its title, whose characters may each take two columns.
    paragraphs = [f"{title}\n{'==' * (len(title) + 1)}"]
    paragraphs.append((PROJECT / "workflow" / "report" / "workflow.rst").read_text(encoding="utf-8"))
    if warnings := _warnings():
        paragraphs.append("**Some runs warned.** *Claims* has the whole list.")
        paragraphs += [f"- {restructured_text(line)}" for line in warnings[:_MOST_WARNINGS]]
    return str(store("workflow.rst", "\n\n".join(paragraphs) + "\n").absolute())


def _warnings() -> list[str]:
    try:
        with Path(layout.RESULTS, layout.WARNINGS).open(encoding="utf-8", newline="") as file:
            _, *rows = csv.reader(file)
        return by_series(
            RunWarning(study, series, int(n) if n else None, text) for study, series, n, text in rows
        )
    except (OSError, ValueError, csv.Error):
        # Not made yet, or being written. This is read whenever the Snakefile is.
        return []
