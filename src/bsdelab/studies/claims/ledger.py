"""The ledger: one row for each claim, as CSV, Markdown and HTML."""

import html
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

import pandas as pd

from bsdelab.studies import markup
from bsdelab.studies.analysis.runs_file import Collection
from bsdelab.studies.analysis.tables import write_csv
from bsdelab.studies.claims.cases import cases_of

LEDGER_COLUMNS = {
    "study": "the study that declares the claim",
    "section": "where the statement is made",
    "statement": "the claim in words",
    "quantity": "what is measured, in the worst case",
    "prediction": "the value or bound that is claimed, in the worst case",
    "measurement": "the value found in the worst case",
    "tolerance": "the slack allowed round the prediction",
    "verdict": "pass if every case holds, otherwise fail",
    "cases": "how many measurements the claim covers",
    "failed_cases": "how many of them do not hold",
    "worst_case": "the series or run with the least margin",
}
_READABLE = (
    "verdict",
    "section",
    "statement",
    "quantity",
    "prediction",
    "measurement",
    "tolerance",
    "worst_case",
)
_STYLE = """body {font: 14px/1.4 sans-serif; margin: 2em} table {border-collapse: collapse; width: 100%}
th, td {border-bottom: 1px solid #ccc; padding: .3em .6em; text-align: left; vertical-align: top}
.fail {background: #fde0d0; font-weight: bold}"""

_Row = dict[str, str]


def write_ledger(collections: Iterable[Collection], folder: Path) -> None:
    rows = [row for collection in collections for row in _rows(collection)]
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(pd.DataFrame(rows, columns=list(LEDGER_COLUMNS)), folder / "claims.csv")
    (folder / "claims.md").write_text("\n".join(_markdown(rows)) + "\n", encoding="utf-8")
    (folder / "claims.html").write_text("\n".join(_html(rows)) + "\n", encoding="utf-8")


def _rows(collection: Collection) -> Iterator[_Row]:
    for claim in collection.study.claims:
        cases = cases_of(claim, collection)
        worst = min(cases, key=lambda case: case.margin)
        relation = f", relative at equal {claim.at_equal}" if claim.relative_to else ""
        yield {
            "study": collection.study.name,
            "section": claim.section,
            "statement": claim.statement,
            "quantity": worst.quantity + relation,
            "prediction": worst.prediction,
            "measurement": worst.measurement,
            "tolerance": f"{claim.tolerance:g}",
            "verdict": "pass" if worst.holds else "fail",
            "cases": str(len(cases)),
            "failed_cases": str(sum(not case.holds for case in cases)),
            "worst_case": worst.subject,
        }


def _summary(rows: list[_Row]) -> str:
    if not rows:
        return "The config declares no claims."
    passed = sum(row["verdict"] == "pass" for row in rows)
    return f"{passed} of {len(rows)} claims pass. Each row shows the case with the least margin."


def _cells(row: _Row) -> list[str]:
    among = f" (of {row['cases']} cases)" if row["cases"] != "1" else ""
    return [row[name] + (among if name == "worst_case" else "") for name in _READABLE]


def _headings() -> list[str]:
    return [name.replace("_", " ").capitalize() for name in _READABLE]


def _markdown(rows: list[_Row]) -> Iterator[str]:
    yield f"# Claims\n\n{_summary(rows)}"
    for study, group in groupby(rows, key=lambda row: row["study"]):
        yield f"\n## {markup.markdown(study)}\n"
        yield f"| {' | '.join(_headings())} |\n{'|---' * len(_READABLE)}|"
        for row in group:
            verdict, *cells = map(markup.markdown, _cells(row))
            yield f"| {' | '.join([verdict if verdict == 'pass' else f'**{verdict}**', *cells])} |"


def _html(rows: list[_Row]) -> Iterator[str]:
    yield '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n<title>Claims</title>'
    yield f"<style>{_STYLE}</style>"
    yield f"<h1>Claims</h1>\n<p>{_summary(rows)}</p>"
    for study, group in groupby(rows, key=lambda row: row["study"]):
        yield f"<h2>{html.escape(study)}</h2>\n<table>"
        yield f"<tr>{''.join(f'<th>{heading}</th>' for heading in _headings())}</tr>"
        for row in group:
            cells = "".join(f"<td>{html.escape(cell)}</td>" for cell in _cells(row))
            yield f'<tr class="{row["verdict"]}">{cells}</tr>'
        yield "</table>"
    yield "</html>"
