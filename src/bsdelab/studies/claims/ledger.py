"""The ledger: one row for each claim, as CSV, Markdown and HTML."""

import html
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

import pandas as pd
from pydantic import BaseModel, Field

from bsdelab.studies import layout, markup
from bsdelab.studies.analysis.results import StudyResults
from bsdelab.studies.analysis.run_warnings import RunWarning, by_series
from bsdelab.studies.analysis.tables import write_csv
from bsdelab.studies.claims.cases import cases_of


class LedgerRow(BaseModel):
    """One claim. The fields are the columns of claims.csv."""

    study: str = Field(description="the study that declares the claim")
    section: str = Field(description="where the statement is made")
    statement: str = Field(description="the claim in words")
    quantity: str = Field(description="what is measured, in the worst case")
    prediction: str = Field(description="the value or bound that is claimed, in the worst case")
    measurement: str = Field(description="the value found in the worst case")
    tolerance: str = Field(description="the slack allowed round the prediction")
    verdict: str = Field(description="pass if every case holds, otherwise fail")
    cases: int = Field(description="how many measurements the claim covers")
    failed_cases: int = Field(description="how many of them do not hold")
    worst_case: str = Field(description="the series or run with the least margin")
    warnings: str = Field(description="what the solver said of the runs that the claim measures")


LEDGER_COLUMNS = {name: str(field.description) for name, field in LedgerRow.model_fields.items()}
_HEADINGS = "Verdict | Section | Statement | Quantity | Prediction | Measurement | Tolerance | Worst case"
_STYLE = """body {font: 14px/1.4 sans-serif; margin: 2em} table {border-collapse: collapse; width: 100%}
th, td {border-bottom: 1px solid #ccc; padding: .3em .6em; text-align: left; vertical-align: top}
.fail {background: #fde0d0; font-weight: bold}"""


def write_ledger(studies: Iterable[StudyResults], folder: Path) -> None:
    studies = list(studies)
    rows = [row for results in studies for row in ledger_rows(results)]
    warnings = [warning for results in studies for warning in results.warnings]
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(pd.DataFrame(map(dict, rows), columns=list(LEDGER_COLUMNS)), folder / "claims.csv")
    write_csv(pd.DataFrame(warnings, columns=RunWarning._fields, dtype=object), folder / layout.WARNINGS)
    (folder / "claims.md").write_text(
        "\n".join(_markdown(rows, by_series(warnings))) + "\n", encoding="utf-8"
    )
    (folder / "claims.html").write_text("\n".join(_html(rows, by_series(warnings))) + "\n", encoding="utf-8")


def ledger_rows(results: StudyResults) -> Iterator[LedgerRow]:
    for claim in results.study.claims:
        cases = cases_of(claim, results)
        worst = min(cases, key=lambda case: case.margin)
        relation = f", relative at equal {claim.at_equal}" if claim.relative_to else ""
        yield LedgerRow(
            study=results.study.name,
            section=claim.section,
            statement=claim.statement,
            quantity=worst.quantity + relation,
            prediction=worst.prediction,
            measurement=worst.measurement,
            tolerance=f"{claim.tolerance:g}",
            verdict="pass" if worst.holds else "fail",
            cases=len(cases),
            failed_cases=sum(not case.holds for case in cases),
            worst_case=worst.subject,
            warnings="; ".join(dict.fromkeys(line for case in cases for line in case.warnings)),
        )


def _summary(rows: list[LedgerRow]) -> str:
    if not rows:
        return "The config declares no claims."
    passed = sum(row.verdict == "pass" for row in rows)
    return f"{passed} of {len(rows)} claims pass. Each row shows the case with the least margin."


def _cells(row: LedgerRow) -> list[str]:
    worst_case = row.worst_case + (f" (of {row.cases} cases)" if row.cases > 1 else "")
    worst_case += "; see the warnings" if row.warnings else ""
    claim = [row.verdict, row.section, row.statement, row.quantity]
    return [*claim, row.prediction, row.measurement, row.tolerance, worst_case]


def _markdown(rows: list[LedgerRow], warnings: list[str]) -> Iterator[str]:
    yield f"# Claims\n\n{_summary(rows)}"
    for study, group in groupby(rows, key=lambda row: row.study):
        yield f"\n## {markup.markdown(study)}\n"
        yield f"| {_HEADINGS} |\n{'|---' * len(_HEADINGS.split('|'))}|"
        for row in group:
            verdict, *cells = map(markup.markdown, _cells(row))
            yield f"| {' | '.join([verdict if verdict == 'pass' else f'**{verdict}**', *cells])} |"
    if warnings:
        yield "\n## Warnings\n"
        yield from (f"- {markup.markdown(line)}" for line in warnings)


def _html(rows: list[LedgerRow], warnings: list[str]) -> Iterator[str]:
    yield '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n<title>Claims</title>'
    yield f"<style>{_STYLE}</style>"
    yield f"<h1>Claims</h1>\n<p>{_summary(rows)}</p>"
    for study, group in groupby(rows, key=lambda row: row.study):
        yield f"<h2>{html.escape(study)}</h2>\n<table>"
        yield f"<tr><th>{_HEADINGS.replace(' | ', '</th><th>')}</th></tr>"
        for row in group:
            cells = "".join(f"<td>{html.escape(cell)}</td>" for cell in _cells(row))
            yield f'<tr class="{row.verdict}">{cells}</tr>'
        yield "</table>"
    if warnings:
        yield f"<h2>Warnings</h2>\n<ul>{''.join(f'<li>{html.escape(line)}</li>' for line in warnings)}</ul>"
    yield "</html>"
