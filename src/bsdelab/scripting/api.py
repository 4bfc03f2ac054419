"""`bsdelab.study`."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bsdelab.errors import BsdeWarning, InputError
from bsdelab.inputs.documents import Origin
from bsdelab.inputs.values import plain
from bsdelab.inputs.yaml_tree import KeyPath
from bsdelab.problems.problem import Problem, parts_of
from bsdelab.runs.files import RunSummary, summary_of
from bsdelab.schemes.scheme import Scheme
from bsdelab.scripting.findings import Findings
from bsdelab.scripting.progress import showing_progress
from bsdelab.studies import solving
from bsdelab.studies.analysis.collect import as_dataset
from bsdelab.studies.planning.expansion import expand_with
from bsdelab.studies.planning.faults import Faults
from bsdelab.studies.planning.lookup import InputFiles, InputLookup
from bsdelab.studies.planning.plan import Plan, StudyPlan
from bsdelab.studies.timing import time_series

_NAME = "study"


@dataclass(frozen=True)
class _Keywords(Origin):
    """The keywords of a call are those of one study, which the caller never named."""

    def error(self, path: KeyPath, cause: str) -> InputError:
        return super().error(path[2:] if path[:1] == ("studies",) else path, cause)


def study(problem: Any = None, scheme: Any = None, *, progress: bool = True, **keys: Any) -> Findings:
    """Solve the series of a study, as the workflow would, and return its tables and its figure.

    The keywords are the keys of a study in a config: `problem`, `scheme`, `r`, `n`, `tol`, `parameters`,
    `series`, `outside`, `figure`, `style`, `claims` and the rest. A list gives a series for each value.
    A problem may also be a Problem, with Python functions or without, and a scheme may be a Scheme.
    `progress=False` keeps standard error quiet. Nothing is written to disk.

    Runs that diverge and claims that fail give a BsdeWarning. Bad input raises InputError.
    """
    named = {key: value for key, value in {"problem": problem, "scheme": scheme}.items() if value is not None}
    plan = _planned(named | keys)
    planned = plan.studies[_NAME]
    steps = len(plan.run_files) + planned.record.is_timed
    with showing_progress(steps, progress) as announce:
        runs = _solved(plan, planned, announce)
        times = None
        if planned.record.is_timed:
            announce("timing every run")
            times = time_series((each.record.folder, each.task, each.record.ns) for each in planned.series)
    dataset = as_dataset(planned.record, planned.tasks, runs, planned.warnings)
    found = Findings(dataset, times, keys.get("figure"))
    for line in found.warnings:
        warnings.warn(line, BsdeWarning, stacklevel=2)
    return found


def _planned(keys: Mapping[str, Any]) -> Plan:
    lookup, faults = InputLookup(InputFiles(Path())), Faults(_Keywords())
    plan = expand_with({"studies": {_NAME: _as_written(keys, lookup)}}, lookup, faults)
    solving.check_plan(plan, faults)
    if keys.get("style"):
        # Imported here, so that a study that is never drawn does not wait for matplotlib.
        from bsdelab.figures.study import check_styles

        check_styles(plan, faults)
    faults.raise_any()
    return plan


def _as_written(value: Any, lookup: InputLookup) -> Any:
    """As a config would have it: plain lists and mappings, with a name for each Problem and Scheme."""
    if isinstance(value, Problem):
        return lookup.add_problem(*parts_of(value))
    if isinstance(value, Scheme):
        return lookup.add_scheme(value)
    if isinstance(value, os.PathLike):
        # Absolute, so that a file called logistic is not taken for the catalogue's problem.
        return str(Path(value).absolute())
    if isinstance(value, Mapping):
        return {key: _as_written(item, lookup) for key, item in value.items() if item is not None}
    value = plain(value)
    return [_as_written(item, lookup) for item in value] if isinstance(value, list | tuple | range) else value


def _solved(plan: Plan, planned: StudyPlan, announce: Callable[[str], None]) -> list[RunSummary]:
    finer, runs = {}, []
    for file, task in plan.references.items():
        announce(f"{task.problem.name}: the finer solve, to {task.settings.tol:g}")
        finer[file] = summary_of(solving.with_warnings(solving.solver_of(task), None))
        solving.as_reference(finer[file])
    for series in planned.series:
        task, inherited = solving.measured_against(series.task, finer.get(series.reference_file or ""))
        solve = solving.solver_of(task)
        for n in series.record.ns:
            run = series.record.description + ("" if n is None else f", n = {n}")
            announce(run)
            try:
                runs.append(summary_of(solving.with_warnings(solve, n, inherited)))
            except InputError as error:
                raise InputError(f"{run}: {error}") from None
    return runs
