"""`bsdelab solve` and `bsdelab list`."""

import json
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bsdelab.cli.options import Pairs, SchemeParameters, Text, option, read_pairs
from bsdelab.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def solve(
    problem: Annotated[str, typer.Argument(metavar="PROBLEM", help="A catalogue name or a problem file.")],
    tol: Annotated[Text, option("--tol", "TOL", "Choose the scheme and n for this absolute error.")] = None,
    scheme: Annotated[Text, option("--scheme", "NAME", "A built-in scheme or a scheme file.")] = None,
    r: Annotated[Text, option("--r", "R", "The number of steps that a family looks ahead.")] = None,
    K: Annotated[Text, option("--K", "K", "The walk's moment order: odd, auto, or inf (default).")] = None,
    n: Annotated[Text, option("--n", "N", "The number of time steps.")] = None,
    grading: Annotated[Text, option("--grading", "G", "Steps at T(1 - (1 - i/n)^G).")] = None,
    times: Annotated[Text, option("--times", "0,...,T", "The whole time grid.")] = None,
    start: Annotated[Text, option("--start", "HOW", "Starting values: exact, computed or euler.")] = None,
    psi: Annotated[Text, option("--psi", "M", "The class of the weight on Y in Z's formula.")] = None,
    phi: Annotated[Text, option("--phi", "M", "The class of the weight on f in Z's formula.")] = None,
    T: Annotated[Text, option("--T", "T", "Replace the horizon.")] = None,
    x0: Annotated[Text, option("--x0", "X1,...", "Replace the starting point.")] = None,
    parameters: Annotated[Pairs, option("--set", "NAME=VALUE", "Replace a parameter. Repeatable.")] = None,
    scheme_parameters: SchemeParameters = None,
    grid: Annotated[
        Pairs, option("--grid", "KEY=VALUE", "Set points, radius or accuracy. Repeatable.")
    ] = None,
    max_memory: Annotated[Text, option("--max-memory", "SIZE", "Refuse a larger run (default 2GB).")] = None,
    diagnostics: Annotated[
        bool, typer.Option(help="Measure the global errors and the error in space.")
    ] = True,
    keep: Annotated[
        Text, option("--keep", "WHAT", "Store y and z at t = 0 (initial) or every t (all).")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write the run as netCDF.")] = None,
) -> None:
    """Solve one problem. With no scheme, choose one that meets a tolerance."""
    from bsdelab.runs import api

    if output is not None and (output.is_dir() or not output.parent.is_dir()):
        raise InputError(f"--output: {str(output)!r} must name a file in a folder that exists")
    grid_settings: dict[str, Any] = read_pairs("--grid", grid)
    if "points" in grid_settings:
        grid_settings["points"] = _split(grid_settings["points"])
    arguments: dict[str, Any] = {
        **{"scheme": scheme, "r": r, "K": K, "n": n, "grading": grading, "times": _split(times), "tol": tol},
        **{"start": start, "psi": psi, "phi": phi, "T": T, "x0": _split(x0), "keep": keep},
        **{"parameters": read_pairs("--set", parameters) or None, "grid": grid_settings or None},
        **{"max_memory": max_memory, "diagnostics": diagnostics},
        "scheme_parameters": read_pairs("--scheme-set", scheme_parameters) or None,
    }
    with _progress_bar():
        run = api.solve(problem, **{key: value for key, value in arguments.items() if value is not None})
    summary = _summary(run)
    print(json.dumps(summary) if as_json else _as_lines(summary))
    if output is not None:
        from bsdelab.runs.files import write_dataset

        write_dataset(run, output)
    if run.status != "ok":
        raise typer.Exit(1)


def list_builtins() -> None:
    """List the built-in problems and schemes."""
    from bsdelab.problems.lookup import catalogue_names, find_spec
    from bsdelab.schemes.families import ALIASES, FAMILIES

    print("Problems")
    for name in catalogue_names():
        spec, _ = find_spec(name)
        known = "closed form" if spec.solution else "reference"
        print(f"  {name:<20}d = {spec.d}  {known:<13}{spec.description}")
    print("\nSchemes")
    for name, family in FAMILIES.items():
        print(f"  {name:<20}{f'r = {family.fixed_r}' if family.fixed_r else 'any r'}  {family.summary}")
    for name, (member_of, r) in ALIASES.items():
        print(f"  {name:<20}r = {r}  {member_of} with r = {r}")
    print(f"  {'theta':<20}r = 1  the θ-scheme, with the parameter theta; order 2 at 1/2, and else 1")


def _split(text: str | None) -> list[str] | None:
    return None if text is None else text.strip().removeprefix("[").removesuffix("]").split(",")


@contextmanager
def _progress_bar() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import Progress

    from bsdelab.stepping.progress import reporting_to

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("choosing the grid", total=None)
        with reporting_to(lambda text, done: bar.update(task, description=text, completed=done, total=1)):
            yield


def _summary(run: "xr.Dataset") -> dict[str, Any]:
    described = ("problem", "scheme", "r", "K", "n", "start", "status", "status_detail")
    summary = {name: run.attrs[name] for name in described}
    summary["K"] = "inf" if math.isinf(summary["K"]) else round(summary["K"])
    for name, variable in run.data_vars.items():
        if set(variable.dims) <= {"component"}:
            summary[str(name)] = _finite(variable.values.tolist())
    return summary


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return value if math.isfinite(value) else None


def _as_lines(summary: dict[str, Any]) -> str:
    def shown(name: str, value: Any) -> str:
        if isinstance(value, list):
            return ", ".join(shown(name, item) for item in value)
        return (
            format(value, ".15g" if name in ("Y0", "Z0") else ".3g")
            if isinstance(value, float)
            else str(value)
        )

    width = max(map(len, summary))
    filled = {name: value for name, value in summary.items() if value not in (None, "")}
    return "\n".join(f"{name:<{width}}  {shown(name, value)}" for name, value in filled.items())
