"""`bsdelab job`: what the workflow's rules call. No part of the public interface."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(no_args_is_help=True, help="The steps of the workflow.")


@app.command()
def check(inputs: Path, briefly: bool = False) -> None:
    """Make every check that the solver and the packing would, and solve nothing."""
    from bsdelab.archive.packing import check_packable
    from bsdelab.figures.study import check_styles
    from bsdelab.studies.solving import check_plan
    from bsdelab.studies.workflow.frozen import FrozenInputs

    frozen = FrozenInputs.load(inputs)
    with frozen.original_names():
        plan, faults = frozen.sound_plan()
        check_styles(plan, faults)
        check_plan(plan, faults, briefly)
        if faults and briefly:
            check_plan(plan, faults)
        if not (faults or briefly):
            with faults.noted_at(()):
                check_packable(plan, frozen.software())
        faults.raise_any()


@app.command()
def solve(
    task: str,
    folder: Path,
    ns: Annotated[list[int] | None, typer.Argument()] = None,
    reference: Path | None = None,
) -> None:
    """Solve a series for each n."""
    from bsdelab.studies.planning.plan import Task
    from bsdelab.studies.solving import solve_series

    solve_series(Task.from_json(task), ns or (), folder, reference)


@app.command()
def reference(task: str, file: Path) -> None:
    """Make the finer solve that errors are measured against."""
    from bsdelab.studies.planning.plan import Task
    from bsdelab.studies.solving import solve_reference

    solve_reference(Task.from_json(task), file)


@app.command()
def collect(handover: Path, folder: Path) -> None:
    """Gather a study's runs into runs.nc, and write its tables."""
    from bsdelab.studies.analysis import collect, tables
    from bsdelab.studies.planning.plan import StudyRecord, Task

    given = json.loads(handover.read_text(encoding="utf-8"))
    tasks = [Task.from_json(task) for task in given["tasks"]]
    results = collect.collect(StudyRecord(**given["study"]), tasks, folder, given["warnings"])
    tables.write_tables(results, folder)


@app.command()
def time(handover: Path, file: Path) -> None:
    """Measure the CPU time of each run of a study."""
    from bsdelab.studies.analysis.tables import write_csv
    from bsdelab.studies.planning.plan import Task
    from bsdelab.studies.timing import time_series

    given = json.loads(handover.read_text(encoding="utf-8"))
    write_csv(time_series((folder, Task.from_json(task), ns) for folder, (task, ns) in given.items()), file)


@app.command()
def draw(collected: Path, figures: list[Path]) -> None:
    """Draw a study's figure beside its runs.nc."""
    from bsdelab.figures.study import draw_study
    from bsdelab.studies import layout
    from bsdelab.studies.analysis.results import read_results, read_times

    results = read_results(collected)
    if results.study.figure.against == "cpu_time":
        results = read_times(results, collected.with_name(layout.TIMES))
    draw_study(results, collected.parent, [file.name for file in figures])


@app.command()
def ledger(folder: Path, collected: list[Path]) -> None:
    """Test the claims of each study."""
    from bsdelab.studies.analysis.results import read_results
    from bsdelab.studies.claims.ledger import write_ledger

    write_ledger(map(read_results, collected), folder)


@app.command()
def pack(inputs: Path, target: Path) -> None:
    """Write the supplement of frozen inputs whose results are complete."""
    from bsdelab.archive.packing import write_supplement
    from bsdelab.studies.workflow.frozen import FrozenInputs

    frozen = FrozenInputs.load(inputs)
    write_supplement(frozen.plan(), frozen.software(), target)


@app.command()
def summary(inputs: Path) -> None:
    """Sum up a workflow. Standard input lists the files that it made, as JSON."""
    from bsdelab.studies.workflow.frozen import FrozenInputs
    from bsdelab.studies.workflow.summary import summary

    print(*summary(FrozenInputs.load(inputs).plan(), set(json.load(sys.stdin))), sep="\n")


@app.command()
def verdict(ledger: Path, file: Path) -> None:
    """Fail if a claim has."""
    from bsdelab.studies.claims.verdict import give_verdict

    give_verdict(ledger, file)


@app.command()
def schema() -> None:
    """Print the JSON Schema of a config file."""
    from bsdelab.studies.planning.schema import config_schema

    print(config_schema(), end="")
