"""From a study's run files to its runs.nc."""

import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bsdelab.errors import InputError
from bsdelab.problems.spec import Reference
from bsdelab.runs.files import RunSummary, read_summary, write_dataset
from bsdelab.runs.variables import VARIABLES as RUN_VARIABLES
from bsdelab.studies import layout
from bsdelab.studies.analysis.identity import check_belongs, task_of
from bsdelab.studies.analysis.results import FORMAT, VARIABLES, StudyResults, read_results
from bsdelab.studies.planning import naming
from bsdelab.studies.planning.plan import SeriesRecord, StudyRecord, Task, Value, digest_of
from bsdelab.version import __version__

_CHOSEN_BY_A_TOLERANCE = ("scheme", "r", "K", "start", "psi", "phi", "grading")
_SUMMARISED = ("n", "status", "status_detail")
# A run's entry in each variable of runs.nc.
_Row = dict[str, Value | list[float]]


def collect(study: StudyRecord, tasks: Sequence[Task], folder: Path) -> StudyResults:
    """Reads the planned files only, so a run left over from an earlier config is never taken in."""
    rows = []
    for index, (series, task) in enumerate(zip(study.series, tasks, strict=True)):
        for n in series.ns:
            file = f"runs/{series.folder}/{layout.run_name(n)}"
            run, solved = _planned_run(folder / file, task, n)
            rows.append({"series": index, "file": file, **_row(series, run, solved.problem.reference)})
    write_dataset(
        _as_dataset(study, rows).assign_attrs(tasks_sha256=digest_of(tasks)), folder / layout.RUNS_FILE
    )
    return read_results(folder / layout.RUNS_FILE)


def _planned_run(file: Path, task: Task, n: int | None) -> tuple[RunSummary, Task]:
    try:
        run = read_summary(file)
        check_belongs(solved := task_of(run), task, n)
    except InputError as error:
        cause = str(error).removeprefix(f"{file}: ").rstrip(".")
        raise InputError(f"{file}: {cause}. Delete it, and run the workflow again.") from None
    return run, solved


def _row(series: SeriesRecord, run: RunSummary, reference: Reference | None) -> _Row:
    row: _Row = {"label": series.name(), **series.keys}
    row |= {key: run.attributes[key] for key in _CHOSEN_BY_A_TOLERANCE if row[key] is None}
    row |= {key: value for key, value in run.attributes.items() if key in _SUMMARISED}
    row |= {key: value for key, value in run.values.items() if key in RUN_VARIABLES}
    row["warnings"] = "\n".join(run.warnings)
    return row | {"K": float(run.attributes["K"]), "Y0_reference": reference.Y0 if reference else None}


def _as_dataset(study: StudyRecord, rows: list[_Row]) -> xr.Dataset:
    table = pd.DataFrame(rows).dropna(axis="columns", how="all")
    table = table if table["warnings"].any() else table.drop(columns="warnings")
    variables: dict[str, xr.Variable] = {}
    for key in table.columns:
        name, description = key, VARIABLES.get(key) or RUN_VARIABLES.get(key)
        if key.startswith(naming.PARAMETER):
            name, description = _parameter_variable(key, variables), key.replace("s.", " ", 1)
        attributes = {"long_name": description, "units": "1"}
        if key == "Z0":
            values = _padded([np.atleast_1d(each) for each in table[key]])
            variables[name] = xr.Variable(("run", "component")[: values.ndim], values, attributes)
        elif pd.api.types.is_numeric_dtype(table[key]):
            variables[name] = xr.Variable("run", table[key].to_numpy(), attributes)
        else:
            variables[name] = xr.Variable("run", table[key].to_numpy(object), {"long_name": description})
    return xr.Dataset(
        variables,
        attrs={
            "Conventions": "CF-1.11",
            "title": f"The runs of the study {study.name}",
            "history": "collected from the files under runs/",
            "source": f"bsdelab {__version__}",
            "format_version": FORMAT,
            "study": json.dumps(study.model_dump(mode="json", exclude_defaults=True)),
        },
    )


def _parameter_variable(key: str, variables: Iterable[str]) -> str:
    """CF wants ASCII names that differ in more than case; long_name has the parameter's own."""
    name = "parameter_" + re.sub(r"\W", "_", key.removeprefix(naming.PARAMETER), flags=re.ASCII)
    while name.casefold() in map(str.casefold, variables):
        name += "_"
    return name


def _padded(vectors: list[np.ndarray]) -> np.ndarray:
    values = np.full((len(vectors), max(map(len, vectors))), np.nan)
    for row, vector in zip(values, vectors, strict=True):
        row[: len(vector)] = vector
    return values[:, 0] if values.shape[1] == 1 else values
