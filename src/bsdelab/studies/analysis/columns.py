"""The columns of a study's CSV files."""

import pandas as pd

from bsdelab import limits
from bsdelab.studies.analysis.results import StudyResults
from bsdelab.studies.planning import naming
from bsdelab.studies.planning.plan import UNKNOWN, OutsideRecord
from bsdelab.studies.planning.quantities import MEASURES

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
    *("n", "status", "driver_evaluations", "counted_work"),
    *("Y0", "Y0_error_estimate", "Y0_reference", "reference_uncertainty"),
    *("Z0", *(f"Z0_{k}" for k in range(1, limits.DIMENSION + 1)), "Z0_error_estimate", "tolerance"),
    *(measure.column for measure in MEASURES.values()),
)


def value_columns(results: StudyResults) -> list[str]:
    """With those of its sensitivities."""
    return [*VALUE_COLUMNS, *results.runs.filter(regex="^dY0_").columns]


def key_columns(results: StudyResults) -> dict[str, str]:
    """The keys that the tables show, each with the name of its column."""
    own = [record.keys for record in results.study.series if not isinstance(record, OutsideRecord)]
    keys = dict.fromkeys([*_ALWAYS, *naming.varying(own), *(UNKNOWN for each in own if UNKNOWN in each)])
    taken = [*RATE_COLUMNS, *value_columns(results), "warnings", "series", "cpu_time"]
    return naming.column_names(keys, taken)


def identities(results: StudyResults) -> list[dict[str, str]]:
    """For each series, the columns that say which it is."""
    series, names = results.study.series, key_columns(results)
    found = []
    for index, record in enumerate(series):
        identity = {name: record.keys.get(key) for key, name in names.items()}
        if results.study.is_to_tolerance and not isinstance(record, OutsideRecord):
            run = results.by_series[index].iloc[0]
            identity |= {"scheme": run["scheme"], "r": int(run["r"]), "K": naming.as_text(float(run["K"]))}
        # As text, or a column with one gap or one inf would turn 2 into 2.0.
        texts = {name: "" if value is None else naming.as_text(value) for name, value in identity.items()}
        found.append(texts | {"label": record.name()})
    return found


def identities_by_run(results: StudyResults) -> pd.DataFrame:
    """The same columns, with a row for each run."""
    return pd.DataFrame(identities(results), dtype=object).loc[results.runs["series"]].reset_index(drop=True)
