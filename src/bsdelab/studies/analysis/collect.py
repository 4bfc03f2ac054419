"""From a study's run files to its runs.nc."""

import json
import math
import re
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bsdelab.errors import InputError
from bsdelab.inputs.documents import Origin
from bsdelab.problems.keys import Reference
from bsdelab.runs.files import RunSummary, read_summary, slope_name, write_dataset
from bsdelab.runs.variables import SLOPES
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


def collect(
    study: StudyRecord, tasks: Sequence[Task], folder: Path, warnings: Sequence[str] = ()
) -> StudyResults:
    """Reads the planned files only, so a run left over from an earlier config is never taken in."""
    ladders = (study.series[indices[0]] for indices in study.sharing_runs)
    runs = (
        _planned_run(folder / layout.run_file(series.folder, n), task, n)
        for series, task in zip(ladders, tasks, strict=True)
        for n in series.ns
    )
    write_dataset(as_dataset(study, tasks, runs, warnings), folder / layout.RUNS_FILE)
    return read_results(folder / layout.RUNS_FILE)


def as_dataset(
    study: StudyRecord, tasks: Sequence[Task], runs: Iterable[RunSummary], warnings: Sequence[str]
) -> xr.Dataset:
    """`tasks` and `runs` are in the order of the series, once for all the unknowns of a system.

    `warnings` are those about the config.
    """
    rows, remaining = list[_Row](), iter(runs)
    for indices, task in zip(study.sharing_runs, tasks, strict=True):
        ladder = list(islice(remaining, len(study.series[indices[0]].ns)))
        true = _true_values(task, ladder[0]) if study.outside else [{}] * len(indices)
        for k, index in enumerate(indices):
            series = study.series[index]
            for n, run in zip(series.ns, ladder, strict=True):
                file = layout.run_file(series.folder, n)
                rows.append({"series": index, "file": file, **_row(series, run, k), **true[k]})
    dataset = _as_dataset(study, rows).assign_attrs(tasks_sha256=digest_of(tasks))
    return dataset.assign_attrs(config_warnings="\n".join(warnings)) if warnings else dataset


def _reference(run: RunSummary, k: int) -> Reference | None:
    """Of unknown k."""
    problem = json.loads(str(run.attributes["settings"]))["problem"]
    if not (given := problem.get("reference")):
        return None
    return Reference(**given).of_unknown(k) if "system" in problem else Reference(**given)


def _true_values(task: Task, run: RunSummary) -> list[_Row]:
    """For each unknown, what the run's errors are measured against, and so those of outside values too."""
    if not task.problem.has_solution:
        each = (_reference(run, k) for k in range(len(task.problem.unknowns)))
        return [{"Z0_reference": list(known.Z0)} if known and known.Z0 else {} for known in each]
    # Imported here, since only a study with outside results needs sympy to be collected.
    from bsdelab.problems.compiling import equation_for

    found: list[_Row] = []
    for equation in equation_for(task.problem, Origin(), task.functions).unknowns:
        assert equation.solution is not None
        x0, everywhere = np.array(equation.x0)[:, None], np.ones(1, dtype=bool)
        with np.errstate(all="ignore"):
            Y0, Z0 = equation.solution(0.0, x0), equation.z_of(equation.solution, 0.0, x0, everywhere)
        found.append({"Y0_reference": float(Y0[0]), "Z0_reference": Z0[:, 0].tolist()})
    return found


def _planned_run(file: Path, task: Task, n: int | None) -> RunSummary:
    try:
        run = read_summary(file)
        check_belongs(task_of(run), task, n)
    except InputError as error:
        cause = str(error).removeprefix(f"{file}: ").rstrip(".")
        raise InputError(f"{file}: {cause}. Delete it, and run the workflow again.") from None
    return run


def _row(series: SeriesRecord, run: RunSummary, k: int) -> _Row:
    row: _Row = {"label": series.name(), **series.keys}
    row |= {key: run.attributes[key] for key in _CHOSEN_BY_A_TOLERANCE if row[key] is None}
    row |= {key: math.inf for key in ("psi", "phi", "z_tol") if row.get(key) == "inf"}
    row |= {key: value for key, value in run.attributes.items() if key in _SUMMARISED}
    values = run.of(series.unknown).values
    row |= {key: value for key, value in values.items() if key in RUN_VARIABLES or key.startswith("dY0_")}
    row["warnings"] = "\n".join(run.warnings)
    reference = _reference(run, k)
    return row | {"K": float(run.attributes["K"]), "Y0_reference": reference.Y0 if reference else None}


def _as_dataset(study: StudyRecord, rows: list[_Row]) -> xr.Dataset:
    table = pd.DataFrame(rows)
    slopes = table.filter(regex="^dY0_")
    table = table.drop(columns=slopes.columns).dropna(axis="columns", how="all")
    table = table if table["warnings"].any() else table.drop(columns="warnings")
    variables: dict[str, xr.Variable] = {}
    for key in table.columns:
        name, description = key, VARIABLES.get(key) or RUN_VARIABLES.get(key)
        if key.startswith((naming.PARAMETER, naming.SCHEME_PARAMETER)):
            name = _parameter_variable(key, variables)
            description = key.replace("s.", " ", 1).replace("scheme_p", "scheme p", 1)
        attributes = {"long_name": description, "units": "1"}
        if key in ("Z0", "Z0_reference"):
            values = _padded([np.atleast_1d(each) for each in table[key]], max(map(np.size, table["Z0"])))
            variables[name] = xr.Variable(("run", "component")[: values.ndim], values, attributes)
        elif pd.api.types.is_numeric_dtype(table[key]):
            variables[name] = xr.Variable("run", table[key].to_numpy(), attributes)
        else:
            # A parameter may be a vector, and so text, in one series and a number or absent in another.
            column = table[key].map(naming.as_text, na_action="ignore")
            variables[name] = xr.Variable("run", column.to_numpy(object), {"long_name": description})
    return xr.Dataset(
        variables | _along_parameter(slopes),
        attrs={
            "Conventions": "CF-1.11",
            "title": f"The runs of the study {study.name}",
            "history": "collected from the files under runs/",
            "source": f"bsdelab {__version__}",
            "format_version": FORMAT if any(series.unknown for series in study.series) else 1,
            "study": json.dumps(study.model_dump(mode="json", exclude_defaults=True)),
        },
    )


def _along_parameter(slopes: pd.DataFrame) -> dict[str, xr.Variable]:
    """From a column for each entry. The names are those of all the series together."""
    names = (column.removeprefix("dY0_") for column in slopes.columns)
    if not (labels := [name for name in names if slope_name(SLOPES[1], name) in slopes]):
        return {}
    attributes = {"long_name": RUN_VARIABLES["parameter"]}
    variables = {"parameter": xr.Variable("parameter", np.array(labels, dtype=object), attributes)}
    for name in SLOPES:
        values = slopes[[slope_name(name, label) for label in labels]].to_numpy(float)
        variables[name] = xr.Variable(
            ("run", "parameter"), values, {"long_name": RUN_VARIABLES[name], "units": "1"}
        )
    return variables


def _parameter_variable(key: str, variables: Iterable[str]) -> str:
    """CF wants ASCII names that differ in more than case; long_name has the parameter's own."""
    name = re.sub(r"\W", "_", key.replace("s.", "_", 1), flags=re.ASCII)
    while name.casefold() in map(str.casefold, variables):
        name += "_"
    return name


def _padded(vectors: list[np.ndarray], d: int) -> np.ndarray:
    values = np.full((len(vectors), d), np.nan)
    for row, vector in zip(values, vectors, strict=True):
        row[: len(vector)] = vector
    return values[:, 0] if values.shape[1] == 1 else values
