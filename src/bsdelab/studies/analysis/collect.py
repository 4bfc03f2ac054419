"""From a study's run files to its runs.nc."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bsdelab.errors import InputError
from bsdelab.runs.files import read_summary, write_dataset
from bsdelab.runs.variables import VARIABLES as RUN_VARIABLES
from bsdelab.studies import layout
from bsdelab.studies.analysis.identity import check_belongs, reference_value
from bsdelab.studies.analysis.runs_file import FORMAT, VARIABLES
from bsdelab.studies.planning import naming
from bsdelab.studies.planning.plan import SeriesRecord, StudyRecord, Task
from bsdelab.version import __version__

_CHOSEN_BY_A_TOLERANCE = ("scheme", "r", "K", "start", "psi", "phi", "grading")
_SUMMARISED = ("n", "status", "status_detail")


def collect(study: StudyRecord, tasks: Sequence[Task], folder: Path) -> None:
    """Reads the planned files only, so a run left over from an earlier config is never taken in."""
    rows = []
    for index, (series, task) in enumerate(zip(study.series, tasks, strict=True)):
        for n in series.ns:
            file = f"runs/{series.folder}/{layout.run_name(n)}"
            try:
                run = read_summary(folder / file)
                check_belongs(run, task, n, folder / file)
            except InputError as error:
                raise InputError(
                    f"{str(error).rstrip('.')}. Delete it, and run the workflow again."
                ) from None
            rows.append({"series": index, "file": file, **_row(series, run)})
    write_dataset(_as_dataset(study, rows), folder / layout.COLLECTION)


def _row(series: SeriesRecord, run: Mapping[str, Any]) -> dict[str, Any]:
    row: dict[str, Any] = {"label": series.name(), **series.keys}
    row |= {key: run[key] for key in _CHOSEN_BY_A_TOLERANCE if row[key] is None}
    row |= {key: run[key] for key in run if key in _SUMMARISED or key in RUN_VARIABLES}
    return row | {"K": float(row["K"]), "Y0_reference": reference_value(run)}


def _as_dataset(study: StudyRecord, rows: list[dict[str, Any]]) -> xr.Dataset:
    table = pd.DataFrame(rows).dropna(axis="columns", how="all")
    variables: dict[str, Any] = {}
    for key in table.columns:
        name, description = key, VARIABLES.get(key) or RUN_VARIABLES.get(key)
        if key.startswith(naming.PARAMETER):
            name, description = _parameter_variable(key, variables), key.replace("s.", " ", 1)
        attributes = {"long_name": description, "units": "1"}
        if key == "Z0":
            values = _padded([np.atleast_1d(row.get("Z0", math.nan)) for row in rows])
            variables[name] = (("run", "component")[: values.ndim], values, attributes)
        elif pd.api.types.is_numeric_dtype(table[key]):
            variables[name] = ("run", table[key].to_numpy(), attributes)
        else:
            variables[name] = ("run", table[key].to_numpy(dtype=object), {"long_name": description})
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


def _parameter_variable(key: str, variables: Mapping[str, Any]) -> str:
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
