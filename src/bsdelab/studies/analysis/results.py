"""runs.nc: the summaries of a study's runs along one dimension, with the study's description."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import ValidationError

from bsdelab.errors import InputError
from bsdelab.runs.files import slope_name
from bsdelab.runs.variables import SLOPES
from bsdelab.studies.analysis.outside import outside_rows
from bsdelab.studies.analysis.run_warnings import RunWarning, run_warning
from bsdelab.studies.planning.plan import StudyPlan, StudyRecord, digest_of
from bsdelab.studies.planning.quantities import MEASURES

# The latest version of the format of runs.nc, which only a study of a system needs. A later one is refused.
FORMAT = 2
# The growth of a series' time is judged only if its finest run has this many times the steps of its coarsest.
_MORE_STEPS = 4
# If that run takes less than this many times as long, the time is mostly a fixed cost.
_MORE_TIME = 2
VARIABLES = {
    "series": "index of the run's series in the attribute 'study'",
    "label": "name of the series in figures",
    "file": "the run's file, relative to this one",
    "problem": "name of the problem",
    "unknown": "the unknown of a system that this entry is of; the entries of one run have the same file",
    "scheme": "name of the scheme",
    "r": "number of steps that the scheme looks ahead",
    "K": "moment order of the walk; infinite for exact expectations",
    "n": "number of time steps",
    "start": "kind of starting values",
    "psi": "class of the weight psi",
    "phi": "class of the weight phi",
    "grading": "exponent of the graded time grid",
    "T": "horizon",
    "dimension": "number of coordinates, where the problem gives it",
    "expectations": "the method of expectations that was asked for",
    "forward": "the step of X that was asked for",
    "samples": "number of paths that was asked for",
    "z_tol": "tolerance asked for in Z0",
    "x0": "starting point, its coordinates separated by spaces",
    "tol": "tolerance asked for",
    "status": "ok, diverged or inaccurate",
    "status_detail": "why the status is not ok",
    "warnings": "what the solver warned of, one warning a line",
    "Y0_reference": "the value of Y0 that the problem file, or a finer solve, gives",
    "Z0_reference": "the value of Z0 that outside results are compared with",
}


@dataclass(frozen=True)
class StudyResults:
    study: StudyRecord
    # One row for each run and unknown. Z0 is spread over Z0_1 .. Z0_d if any problem has d > 1.
    runs: pd.DataFrame
    # Of the tasks that the runs were found to have solved.
    digest: str = ""
    config_warnings: tuple[str, ...] = ()

    def is_of(self, plan: StudyPlan) -> bool:
        same_record = self.study.model_dump_json() == plan.record.model_dump_json()
        return same_record and self.digest == digest_of(plan.tasks)

    @cached_property
    def by_series(self) -> dict[int, pd.DataFrame]:
        return dict(iter(self.runs.groupby("series")))

    @cached_property
    def with_outside(self) -> "StudyResults":
        """The outside results as further series, for tables and figures."""
        study = self.study
        if not study.outside:
            return self
        theirs = (
            outside_rows(other, k, self.runs) for k, other in enumerate(study.outside, len(study.series))
        )
        joined = study.model_copy(update={"series": (*study.series, *study.outside), "outside": ()})
        runs = pd.concat(
            [self.runs, *(rows.dropna(axis="columns", how="all") for rows in theirs)], ignore_index=True
        )
        return replace(self, study=joined, runs=runs)

    def with_times(self, times: pd.DataFrame) -> "StudyResults":
        seconds = self.runs["file"].map(times.set_index("file")["cpu_time"])
        return replace(self, runs=self.runs.assign(cpu_time=seconds.astype(float)))

    @cached_property
    def warnings(self) -> list[RunWarning]:
        runs = self.runs[self.runs["warnings"] != ""] if "warnings" in self.runs else self.runs[:0]
        return [RunWarning(self.study.name, "", None, line) for line in self.config_warnings] + [
            run_warning(self.study, self.study.series[run.series], run.n, line)
            for run in runs.drop_duplicates("file").itertuples()
            for line in run.warnings.splitlines()
        ]

    def time_warnings(self) -> Iterator[RunWarning]:
        """A series whose time hardly grows is a nearly vertical line, which looks like a high order.

        They are not among `warnings`, since the ledger follows from runs.nc alone, which has no times.
        """
        for index, *_ in self.study.sharing_runs:
            runs = self.by_series[index]
            n, seconds = column(runs, "n"), column(runs, "cpu_time")
            if n[-1] >= _MORE_STEPS * n[0] and seconds[-1] < _MORE_TIME * seconds[0]:
                text = (
                    f"the CPU time hardly grows with n: {seconds[-1]:.2g} s, against {seconds[0]:.2g} s at "
                    f"n = {n[0]:.0f}. It is mostly a fixed cost; compare times at a larger n"
                )
                yield run_warning(self.study, self.study.series[index], int(n[-1]), text)


def read_results(path: Path) -> StudyResults:
    try:
        dataset = xr.load_dataset(path, engine="netcdf4")
        version = dataset.attrs["format_version"]
        if version > FORMAT:
            raise InputError(f"{path}: written in format {version}, which needs a later bsdelab")
        return results_of(dataset)
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, TypeError, ValueError) as error:
        cause = "its description is damaged" if isinstance(error, ValidationError) else error
        raise InputError(f"{path}: not a study's collected runs ({cause})") from None


def results_of(dataset: xr.Dataset) -> StudyResults:
    study = StudyRecord.model_validate(json.loads(dataset.attrs["study"]))
    runs = _as_table(dataset)
    if runs["series"].tolist() != [k for k, series in enumerate(study.series) for _ in series.ns]:
        raise ValueError("its runs are not those of its study")
    digest, warnings = (str(dataset.attrs.get(name, "")) for name in ("tasks_sha256", "config_warnings"))
    return StudyResults(study, runs, digest, tuple(warnings.splitlines()))


def read_times(results: StudyResults, path: Path) -> StudyResults:
    try:
        timed = results.with_times(pd.read_csv(path))
    except (OSError, KeyError, TypeError, ValueError, pd.errors.InvalidIndexError) as error:
        raise InputError(f"{path}: not a table of times ({error})") from None
    if timed.runs["cpu_time"].isna().any():
        raise InputError(f"{path}: it has no time for some runs of the study {results.study.name}")
    return timed


def _as_table(dataset: xr.Dataset) -> pd.DataFrame:
    columns = {str(name): variable.to_numpy() for name, variable in dataset.data_vars.items()}
    for name in ("Z0", "Z0_reference"):
        if name in columns and columns[name].ndim == 2:
            columns |= {f"{name}_{k}": values for k, values in enumerate(columns.pop(name).T, start=1)}
    slopes = {name: columns.pop(name) for name in SLOPES if name in columns}
    for k, label in enumerate(dataset["parameter"].values if slopes else ()):
        columns |= {slope_name(name, label): values[:, k] for name, values in slopes.items()}
    runs = pd.DataFrame(columns)
    for measure in MEASURES.values():
        if measure.is_squared and measure.variable in runs:
            # The weights of the law of X are signed, so a sum at round-off level can be negative.
            runs[measure.column] = np.sqrt(runs[measure.variable].clip(lower=0))
    runs["diverged"] = runs["status"] == "diverged"
    return runs


def column(runs: pd.DataFrame, name: str) -> np.ndarray:
    """NaN throughout where no run has this variable."""
    return np.asarray(runs[name], dtype=float) if name in runs else np.full(len(runs), np.nan)
