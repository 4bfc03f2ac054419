"""A study's rates, values and errors, as CSV and as booktabs tables."""

import math
from pathlib import Path

import pandas as pd

from bsdelab.studies import markup
from bsdelab.studies.analysis import columns, error_table, latex
from bsdelab.studies.analysis.columns import RATE_COLUMNS
from bsdelab.studies.analysis.rates import error_sequence, fit
from bsdelab.studies.analysis.results import StudyResults
from bsdelab.studies.planning.plan import OutsideRecord
from bsdelab.studies.planning.quantities import BARS, MEASURES, NO_RATES

_LATEX_HEADINGS = {
    **{measure.column: measure.symbol for measure in MEASURES.values()},
    "n": "$n$",
    "Y0": r"$\widehat{Y}_0$",
    "Y0_error_estimate": "Error estimate",
    "Y0_reference": "Reference",
    "status": "Status",
}


def write_tables(results: StudyResults, folder: Path) -> None:
    results = results.with_outside
    rates, values = rate_table(results), value_table(results)
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(rates, folder / "rates.csv")
    write_csv(values, folder / "values.csv")
    write_csv(error_table.as_frame(results), folder / "errors.csv")
    (folder / "errors.tex").write_text(error_table.as_latex(results), encoding="utf-8")
    (folder / "rates.tex").write_text(_rates_in_latex(results, rates), encoding="utf-8")
    (folder / "values.tex").write_text(values_in_latex(results), encoding="utf-8")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    # Under pandas 2, a map over integers with gaps would make them floats.
    as_text = table.astype(object).map(
        lambda value: markup.csv_cell(value) if isinstance(value, str) else value
    )
    as_text.to_csv(path, index=False, lineterminator="\n", encoding="utf-8")


def rate_table(results: StudyResults) -> pd.DataFrame:
    """One row for each series and measure, indexed by series."""
    identities, rows = columns.identities(results), []
    for index, series in enumerate(results.study.series):
        has_no_rate = isinstance(series, OutsideRecord) and (
            results.study.is_to_tolerance or None in series.ns
        )
        for measure in () if has_no_rate else series.measures:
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
                    "ladder": " ".join(str(n) for n in errors.n if n),
                    "pairwise_slopes": " ".join(f"{slope:z.3f}" for slope in fitted.pairwise),
                    "floor": float(f"{errors.floor[-1]:.2g}"),
                    "note": NO_RATES if results.study.is_to_tolerance else fitted.note,
                }
            )
    headings = dict.fromkeys(["series", *identities[0], *RATE_COLUMNS])
    return pd.DataFrame(rows, columns=list(headings), dtype=object).set_index("series")


def value_table(results: StudyResults) -> pd.DataFrame:
    """One row for each run."""
    runs, identities = results.runs, columns.identities_by_run(results)
    table = identities.join(runs.filter(items=[*columns.value_columns(results), *BARS.values(), "warnings"]))
    # Outside results may leave gaps, which would turn 8 into 8.0.
    counts = table.filter(items=["n", "driver_evaluations"])
    table = table.assign(**counts.round().astype("Int64"))
    table = table.replace({"warnings": "\n"}, {"warnings": "; "}, regex=True)
    # A study over many problems has many parameters, which would push its results off the screen.
    settings = {key for record in results.study.series for key in record.keys} | {"label"}
    parameters = [name for name in identities if name not in settings]
    return table[[*table.columns.drop(parameters), *parameters]]


def _rates_in_latex(results: StudyResults, rates: pd.DataFrame) -> str:
    if results.study.is_to_tolerance:
        return latex.booktabs([latex.row(["Rates"])], [[NO_RATES]])
    measures = [measure for measure in MEASURES if measure in set(rates["measure"])]
    cells = {
        (index, row.measure): [latex.fixed(row.expected, "g"), latex.fixed(row.rate, "z.2f")]
        for index, row in zip(rates.index, rates.itertuples(), strict=True)
    }
    rows = [
        [name, *(cell for measure in measures for cell in cells.get((index, measure), [latex.NO_VALUE] * 2))]
        for index, name in enumerate(latex.series_names(results.study))
    ]
    heading = [
        latex.row(["", *(rf"\multicolumn{{2}}{{c}}{{{MEASURES[measure].symbol}}}" for measure in measures)]),
        " ".join(rf"\cmidrule(lr){{{2 * k}-{2 * k + 1}}}" for k in range(1, len(measures) + 1)),
        latex.row(["Series", *["Theory", "Rate"] * len(measures)]),
    ]
    return latex.booktabs(heading, rows)


def values_in_latex(results: StudyResults) -> str:
    """The finest run of each series."""
    finest = results.runs.drop_duplicates("series", keep="last")
    shown = ["n", "Y0", "Y0_error_estimate", "Y0_reference", *(m.column for m in MEASURES.values())]
    slopes = list(finest.filter(regex="^dY0_").columns)
    shown += slopes
    # Each is followed by its estimate.
    headings = _LATEX_HEADINGS | dict.fromkeys(slopes, "Error estimate")
    headings |= {
        name: rf"$\partial Y_0/\partial$\,{markup.latex(name.removeprefix('dY0_'))}" for name in slopes[::2]
    }
    filled = [name for name in shown if name in finest and finest[name].notna().any()]
    filled += ["status"] if (finest["status"] != "ok").any() else []
    rows = [
        [name, *(_latex_value(column, run) for column in filled)]
        for name, (_, run) in zip(latex.series_names(results.study), finest.iterrows(), strict=True)
    ]
    return latex.booktabs([latex.row(["Series", *(headings[column] for column in filled)])], rows)


def _latex_value(column: str, run: pd.Series) -> str:
    value, estimate = run[column], run.get(f"{column}_error_estimate", math.nan)
    if isinstance(value, str):
        return markup.latex(value)
    if column == "n" and math.isfinite(value):
        return f"{value:.0f}"
    if column.startswith("dY0_") and not column.endswith("_error_estimate"):
        return latex.number(value, f".{_digits(value, estimate, 8)}g")
    is_value = column in ("Y0", "Y0_reference")
    return latex.number(value, f".{_digits(value, estimate, 12)}g" if is_value else ".1e")


def _digits(value: float, estimate: float, most: int) -> int:
    """The significant digits down to the second of the estimate's, since the rest are noise."""
    if not (0 < abs(value) < math.inf and 0 < estimate < math.inf):
        return most
    place = math.floor(math.log10(abs(value)))
    # With fewer digits than stand before the point, the value would be written with an exponent.
    return min(max(place - math.floor(math.log10(estimate)) + 2, place + 1, 1), most)
