"""The table of a paper: a column for each n, a row for each error, and its rate."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby

import pandas as pd

from bsdelab.studies.analysis import columns, latex
from bsdelab.studies.analysis.rates import ErrorSequence, Fit, error_sequence, fit
from bsdelab.studies.analysis.results import StudyResults, column
from bsdelab.studies.planning.quantities import MEASURES, NO_RATES

ERROR_COLUMNS = {
    "measure": "the error in this row; the roots of the squared ones",
    "n=<n>": "its size with n steps; empty where the run diverged, or the series has none",
    "rate": "as in rates.csv, like the columns expected and note",
}
# Ladders share one heading unless that makes the table wider by more than this many columns.
_SPARE_COLUMNS = 2
_AT_THE_FLOOR = "at the floor, and not fitted"
_NOT_SETTLED = "the slope has not settled"


@dataclass(frozen=True)
class _Row:
    series: int
    measure: str
    errors: ErrorSequence
    fit: Fit

    def cells(self, ns: list[int], shown: Callable[[float], str], floor_mark: str) -> list[str]:
        errors, cells = self.errors, dict.fromkeys(ns, "")
        for n, size, diverged, is_resolved in zip(
            errors.n, errors.size, errors.diverged, errors.is_resolved, strict=True
        ):
            if diverged or math.isfinite(size):
                cells[n] = "diverged" if diverged else shown(size) + floor_mark * (not is_resolved)
        return list(cells.values())

    @property
    def touches_the_floor(self) -> bool:
        return any(cell.endswith("*") for cell in self.cells(self.errors.n.tolist(), str, "*"))


def _rows(results: StudyResults) -> list[_Row]:
    rows = []
    for index, series in enumerate(() if results.study.is_to_tolerance else results.study.series):
        for measure in () if None in series.ns else series.measures:
            errors = error_sequence(results.by_series[index], measure)
            rows.append(_Row(index, measure, errors, fit(errors)))
    return rows


def _ladder(rows: list[_Row]) -> list[int]:
    return sorted({int(n) for row in rows for n in row.errors.n})


def _under_one_heading(rows: list[_Row]) -> list[list[_Row]]:
    if len(_ladder(rows)) <= max(len(row.errors.n) for row in rows) + _SPARE_COLUMNS:
        return [rows]
    return [list(group) for _, group in groupby(rows, lambda row: row.errors.n.tolist())]


def as_frame(results: StudyResults) -> pd.DataFrame:
    results = results.with_outside
    identities, rows = columns.identities(results), _rows(results)
    table = [
        {
            **identities[row.series],
            "measure": MEASURES[row.measure].column,
            **{f"n={n}": size for n, size in zip(row.errors.n, row.errors.size, strict=True)},
            **{f"n={n}": math.nan for n in row.errors.n[row.errors.diverged]},
            "rate": round(row.fit.rate, 4) + 0.0,
            "expected": row.errors.expected,
            "note": row.fit.note,
        }
        for row in rows
    ]
    headings = [*identities[0], "measure", *(f"n={n}" for n in _ladder(rows)), "rate", "expected", "note"]
    return pd.DataFrame(table, columns=headings, dtype=object)


def by_run(results: StudyResults) -> pd.DataFrame:
    """A row for each run: its errors, and the slope of each from the run before."""
    results = results.with_outside
    runs = results.runs
    table = columns.identities_by_run(results).join(runs.filter(items=["n", "status", "cpu_time"]))
    slopes = {(row.series, row.measure): [math.nan, *row.fit.pairwise] for row in _rows(results)}
    for name, measure in MEASURES.items():
        if any(name in series.measures for series in results.study.series):
            table[measure.column] = column(runs, measure.column)
            table[f"{name}_slope"] = [
                slope
                for index, series in enumerate(results.study.series)
                for slope in slopes.get((index, name), [math.nan] * len(series.ns))
            ]
    return table.join(runs.filter(regex="^[YZ]0_error_estimate$"))


def as_latex(results: StudyResults) -> str:
    results = results.with_outside
    if not (rows := _rows(results)):
        return latex.booktabs([latex.row(["Errors"])], [[NO_RATES]])
    names, groups = latex.series_names(results.study), _under_one_heading(rows)
    width = max(len(_ladder(group)) for group in groups)
    lines: list[str] = []
    for group in groups:
        ns = _ladder(group)
        spare = [""] * (width - len(ns))
        lines += [r"\midrule"] * bool(lines) + [latex.row(["$n$", *map(str, ns), *spare, "Rate"])]
        for series, its_rows in groupby(group, lambda row: row.series):
            lines += [r"\midrule", latex.spanning(width + 2, names[series])]
            for row in its_rows:
                cells = row.cells(ns, lambda size: latex.number(size, ".2e"), r"\rlap{$^\dagger$}")
                rate = latex.fixed(row.fit.rate, "z.2f")
                rate = rate if row.fit.is_settled else f"({rate})"
                symbol = rf"\quad {MEASURES[row.measure].symbol}"
                lines.append(latex.row([symbol, *(cell or latex.NO_VALUE for cell in cells), *spare, rate]))
    notes = [latex.spanning(width + 2, rf"\footnotesize {note}") for note in _notes(rows, r"$\dagger$")]
    return latex.tabular(width + 2, lines, notes)


def as_text(results: StudyResults) -> str:
    """Padded by hand, since a table fitted to the terminal would cut or fold the numbers."""
    results = results.with_outside
    if not (rows := _rows(results)):
        return NO_RATES
    lines = []
    for series, its_rows in groupby(rows, lambda row: row.series):
        block = list(its_rows)
        ns = _ladder(block)
        table = [["n", *(f"{n} " for n in ns), "rate", "theory"]]
        for row in block:
            cells = [
                cell if cell.endswith("*") else f"{cell or '-'} "
                for cell in row.cells(ns, "{:.2e}".format, "*")
            ]
            rate = f"{row.fit.rate:z.2f}".replace("nan", "-")
            theory = f"{row.errors.expected:g}".replace("nan", "-")
            table.append(
                [MEASURES[row.measure].column, *cells, rate if row.fit.is_settled else f"({rate})", theory]
            )
        first, *widths = (max(map(len, cells)) for cells in zip(*table, strict=True))
        lines += [results.study.series[series].name()]
        lines += ["  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in table]
        lines += [""]
    return "\n".join([*lines, *_notes(rows, "*")]).rstrip()


def _notes(rows: list[_Row], floor_mark: str) -> Iterator[str]:
    if any(row.touches_the_floor for row in rows):
        yield f"{floor_mark} {_AT_THE_FLOOR}"
    if not all(row.fit.is_settled for row in rows):
        yield f"(rate): {_NOT_SETTLED}"
