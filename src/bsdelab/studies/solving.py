"""The jobs that call the solver, and the checks that come before any of them."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from bsdelab.errors import BsdeWarning, InputError
from bsdelab.inputs.documents import read_document
from bsdelab.inputs.yaml_tree import KeyPath
from bsdelab.problems.keys import Reference
from bsdelab.problems.problem import from_parts
from bsdelab.runs import api
from bsdelab.runs.files import RunSummary, read_summary, write_dataset
from bsdelab.runs.request import Request
from bsdelab.studies import layout
from bsdelab.studies.planning.faults import Faults
from bsdelab.studies.planning.plan import Plan, Series, Task

# Solves a task with n steps, or with None to its tolerance.
Solver = Callable[[int | None], xr.Dataset]


def solve_series(task: Task, ns: Sequence[int], folder: Path, reference: Path | None = None) -> None:
    """One file for each n; with no n, the one run of a series that has a tolerance."""
    task, inherited = measured_against(task, None if reference is None else read_summary(reference))
    for n in tuple(ns) or (None,):
        solve_to_file(task, n, folder / layout.run_name(n), inherited)


def measured_against(task: Task, finer: RunSummary | None) -> tuple[Task, list[str]]:
    """The task with a finer solve as its problem's reference, and the warnings that its runs inherit."""
    if finer is None:
        return task, []
    problem = task.problem.model_copy(update={"reference": as_reference(finer)})
    return replace(task, problem=problem), [f"the finer solve: {line}" for line in finer.warnings]


def solver_of(task: Task) -> Solver:
    return lambda n: api.run(_request(task, n))


def solve_reference(task: Task, file: Path) -> None:
    solve_to_file(task, None, file)
    try:
        as_reference(read_summary(file))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


@contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """Once the block has ended, the list has each BsdeWarning once, on one line. Other warnings go on."""
    lines: list[str] = []
    with warnings.catch_warnings(record=True, action="always", category=BsdeWarning) as caught:
        yield lines
    for each in caught:
        if not issubclass(each.category, BsdeWarning):
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
        elif (line := " ".join(str(each.message).split())) not in lines:
            lines.append(line)


def with_warnings(solve: Solver, n: int | None, inherited: Sequence[str] = ()) -> xr.Dataset:
    """A run that warns or diverges is a result too. It keeps its warnings, for the ledger."""
    with kept_warnings() as lines:
        run = solve(n)
    return run.assign_attrs(warnings="\n".join([*lines, *inherited])) if lines or inherited else run


def solve_to_file(task: Task, n: int | None, file: Path, inherited: Sequence[str] = ()) -> None:
    try:
        run = with_warnings(solver_of(task), n, inherited)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    file.parent.mkdir(parents=True, exist_ok=True)
    # What a killed job was writing. A file has one writer, so none of these is in use.
    for leftover in file.parent.glob(f".{file.name}.*.partial"):
        leftover.unlink(missing_ok=True)
    write_dataset(run, file)
    for line in run.attrs.get("warnings", "").splitlines():
        print(f"warning: {file}: {line}")


def as_reference(run: RunSummary) -> Reference:
    """A finer solve, in the form of a problem file's `reference`."""
    each = [run.of(name).values for name in run.of_unknowns] or [run.values]
    estimates = [own.get(f"{name}_error_estimate", np.nan) for own in each for name in ("Y0", "Z0")]
    if not np.isfinite(estimates).all():
        raise InputError(
            "the finer solve gave no value to measure errors against "
            f"({run.attributes['status_detail']}); give the problem file a solution or a reference"
        )
    source = "a finer solve: {scheme} with r = {r}, n = {n}".format_map(run.attributes)
    value = {
        name: [own[name] for own in each] if run.of_unknowns else run.values[name] for name in ("Y0", "Z0")
    }
    return Reference.model_validate(value | {"uncertainty": np.max(estimates), "source": source})


def check_plan(plan: Plan, faults: Faults, briefly: bool = False) -> None:
    """What the solver would refuse, found before any job starts. The finest run needs the most memory."""
    checked: set[tuple[str, int | None]] = set()
    causes: set[tuple[KeyPath, str]] = set()
    for series in plan.series_to_check(briefly):
        runs = [(series.task, series.record.ns[-1])]
        runs += [(plan.references[series.reference_file], None)] if series.reference_file else []
        for task, n in runs:
            if (task.as_json(), n) not in checked:
                checked.add((task.as_json(), n))
                try:
                    _check(series, task, n)
                except InputError as error:
                    # One fault of a problem would otherwise be told for each series on it.
                    if (series.place[:2], str(error)) not in causes:
                        causes.add((series.place[:2], str(error)))
                        faults.add(series.place, f"{series.record.description}: {error}")


def _check(series: Series, task: Task, n: int | None) -> None:
    """From the problem's file, so that a fault in it is named with its line."""
    request, spec = _request(task, n), task.problem
    problem = series.problem_file or request.problem
    if series.problem_file and series.table_files:
        # The workflow's copy of it does not lie beside those of its tables.
        problem = from_parts(spec, {}, read_document(series.problem_file)[1])
    with warnings.catch_warnings(action="ignore", category=BsdeWarning):
        request = replace(request, problem=problem, T=spec.T, x0=spec.x0, parameters=spec.parameters)
        api.check(replace(request, dimension=spec.dimension))


def _request(task: Task, n: int | None) -> Request:
    problem = from_parts(task.problem, task.functions)
    settings = task.settings if task.scheme is None else task.settings.model_copy(update={"n": n})
    return Request(problem, settings, task.scheme, experiment=task.experiment, seed=task.seed or 0)
