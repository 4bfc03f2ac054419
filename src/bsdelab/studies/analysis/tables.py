"""A study's rates and values, as CSV and as booktabs tables."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from bsdelab.studies import markup
from bsdelab.studies.analysis.rates import error_sequence, fit
from bsdelab.studies.analysis.results import StudyResults
from bsdelab.studies.planning import naming
from bsdelab.studies.planning.quantities import MEASURES, NO_RATES

RATE_COLUMNS = {
    "problem": "name of the problem",
    "scheme": "name of the scheme",
    "r": "number of steps that the scheme looks ahead",
    "K": "moment order of the walk; inf for exact expectations",
    "label": "name of the series in figures",
    "measure": "the error that is fitted; squared errors are fitted by their root",
    "expected": "the rate that theory gives; empty where it gives none",
    "rate": "least-squares slope of log error against log h, over the points used",
    "points_used": "the n of the finest three runs above the floor",
    "ladder": "every n of the series",
    "pairwise_slopes": "the slopes between neighbours along the ladder",
    "floor": "at the finest run, the error that round-off, the space grid or the reference could explain",
    "note": "the runs left out of the fit, and why",
}
_ALWAYS = ("problem", "scheme", "r", "K")
VALUE_COLUMNS = (
    *("n", "status", "driver_evaluations"),
    *("Y0", "Y0_error_estimate", "Y0_reference", "reference_uncertainty"),
    *("Z0", *(f"Z0_{k}" for k in range(1, 10)), "Z0_error_estimate"),
    *(measure.column for measure in MEASURES.values()),
)
_LATEX_HEADINGS = {
    **{measure.column: measure.symbol for measure in MEASURES.values()},
    "n": "$n$",
    "Y0": r"$\widehat{Y}_0$",
    "Y0_error_estimate": "Error estimate",
    "Y0_reference": "Reference",
    "status": "Status",
}
_NO_VALUE = "--"


def write_tables(results: StudyResults, folder: Path) -> None:
    rates, values = rate_table(results), value_table(results)
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(rates, folder / "rates.csv")
    write_csv(values, folder / "values.csv")
    (folder / "rates.tex").write_text(_rates_in_latex(results, rates), encoding="ascii")
    (folder / "values.tex").write_text(_values_in_latex(results), encoding="ascii")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    as_text = table.map(lambda value: markup.csv_cell(value) if isinstance(value, str) else value)
    as_text.to_csv(path, index=False, lineterminator="\n", encoding="utf-8")


def rate_table(results: StudyResults) -> pd.DataFrame:
    """One row for each series and measure, indexed by series."""
    identities, rows = _identities(results), []
    for index, series in enumerate(results.study.series):
        for measure in series.measures:
            errors = error_sequence(results.by_series[index], measure)
            fitted = fit(errors)
            rows.append(
                {
                    **identities[index],
                    "series": index,
                    "measure": measure,
                    "expected": errors.expected,
                    "rate": round(fitted.rate, 4) + 0.0,
                    "points_used": " ".join(map(str, fitted.used)),
                    "ladder": " ".join(map(str, errors.n)),
                    "pairwise_slopes": " ".join(f"{slope:z.3f}" for slope in fitted.pairwise),
                    "floor": float(f"{errors.floor[-1]:.2g}"),
                    "note": NO_RATES if results.study.is_to_tolerance else fitted.note,
                }
            )
    columns = dict.fromkeys(["series", *identities[0], *RATE_COLUMNS])
    return pd.DataFrame(rows, columns=list(columns), dtype=object).set_index("series")


def value_table(results: StudyResults) -> pd.DataFrame:
    """One row for each run."""
    runs = results.runs
    identities = pd.DataFrame(_identities(results), dtype=object).loc[runs["series"]].reset_index(drop=True)
    table = identities.join(runs.filter(items=[*VALUE_COLUMNS, "warnings"]))
    table = table.replace({"warnings": "\n"}, {"warnings": "; "}, regex=True)
    # A study over many problems has many parameters, which would push its results off the screen.
    settings = {key for record in results.study.series for key in record.keys} | {"label"}
    parameters = [name for name in identities if name not in settings]
    return table[[*table.columns.drop(parameters), *parameters]]


def _identities(results: StudyResults) -> list[dict[str, str]]:
    """For each series, the columns that say which it is."""
    series = results.study.series
    keys = dict.fromkeys([*_ALWAYS, *naming.varying([record.keys for record in series])])
    names = naming.column_names(keys, taken=[*RATE_COLUMNS, *VALUE_COLUMNS, "warnings", "series"])
    identities = []
    for index, record in enumerate(series):
        identity = {name: record.keys.get(key) for key, name in names.items()}
        if results.study.is_to_tolerance:
            run = results.by_series[index].iloc[0]
            identity |= {"scheme": run["scheme"], "r": int(run["r"]), "K": naming.as_text(float(run["K"]))}
        # As text, or a column with one gap or one inf would turn 2 into 2.0.
        texts = {name: "" if value is None else naming.as_text(value) for name, value in identity.items()}
        identities.append(texts | {"label": record.name()})
    return identities


def _series_names(results: StudyResults) -> list[str]:
    """A label gives way to the keys where it would not tell the rows apart."""
    series = results.study.series
    names = pd.Series([record.name() for record in series])
    return [
        markup.latex(
            f"{record.label} ({record.description})" if is_shared and record.label else record.name()
        )
        for record, is_shared in zip(series, names.duplicated(keep=False), strict=True)
    ]


def _rates_in_latex(results: StudyResults, rates: pd.DataFrame) -> str:
    if results.study.is_to_tolerance:
        return _booktabs([_row(["Rates"])], [[NO_RATES]])
    measures = [measure for measure in MEASURES if measure in set(rates["measure"])]
    cells = {
        (index, row.measure): [_fixed(row.expected, "g"), _fixed(row.rate, "z.2f")]
        for index, row in zip(rates.index, rates.itertuples(), strict=True)
    }
    rows = [
        [name, *(cell for measure in measures for cell in cells.get((index, measure), [_NO_VALUE] * 2))]
        for index, name in enumerate(_series_names(results))
    ]
    heading = [
        _row(["", *(rf"\multicolumn{{2}}{{c}}{{{MEASURES[measure].symbol}}}" for measure in measures)]),
        " ".join(rf"\cmidrule(lr){{{2 * k}-{2 * k + 1}}}" for k in range(1, len(measures) + 1)),
        _row(["Series", *["Theory", "Rate"] * len(measures)]),
    ]
    return _booktabs(heading, rows)


def _values_in_latex(results: StudyResults) -> str:
    """The finest run of each series."""
    finest = results.runs.drop_duplicates("series", keep="last")
    shown = ["n", "Y0", "Y0_error_estimate", "Y0_reference", *(m.column for m in MEASURES.values())]
    columns = [name for name in shown if name in finest and finest[name].notna().any()]
    columns += ["status"] if (finest["status"] != "ok").any() else []
    rows = [
        [name, *(_latex_value(column, run[column]) for column in columns)]
        for name, (_, run) in zip(_series_names(results), finest.iterrows(), strict=True)
    ]
    return _booktabs([_row(["Series", *(_LATEX_HEADINGS[column] for column in columns)])], rows)


def _latex_value(column: str, value: float | str) -> str:
    if isinstance(value, str) or column == "n":
        return markup.latex(str(value))
    if not math.isfinite(value):
        return _NO_VALUE
    digits, _, exponent = format(value, ".12g" if column in ("Y0", "Y0_reference") else ".1e").partition("e")
    return rf"${digits} \cdot 10^{{{int(exponent)}}}$" if int(exponent or 0) else f"${digits}$"


def _fixed(value: float, form: str) -> str:
    return f"${value:{form}}$" if math.isfinite(value) else _NO_VALUE


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _booktabs(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [
        r"% Needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}",
        r"\toprule",
        *heading,
        r"\midrule",
        *map(_row, rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
