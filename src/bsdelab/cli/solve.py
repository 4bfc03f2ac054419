"""`bsdelab solve` and `bsdelab list`."""

import json
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bsdelab.cli.options import Pairs, SchemeParameters, Text, option, read_pairs
from bsdelab.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

# The starting points and the parameters' names are printed just before these.
_LABELLED_BY = {"Y0_at": "at", "dY0": "parameter"}


def solve(
    problem: Annotated[str, typer.Argument(metavar="PROBLEM", help="A catalogue name or a problem file.")],
    tol: Annotated[Text, option("--tol", "TOL", "Choose the scheme and n for this absolute error.")] = None,
    scheme: Annotated[Text, option("--scheme", "NAME", "A built-in scheme or a scheme file.")] = None,
    r: Annotated[Text, option("--r", "R", "The number of steps that a family looks ahead.")] = None,
    z_tol: Annotated[Text, option("--z-tol", "TOL", "The error wanted in Z0, or inf (default: TOL).")] = None,
    K: Annotated[Text, option("--K", "K", "The walk's moment order: odd, auto, or inf (default).")] = None,
    n: Annotated[Text, option("--n", "N", "The number of time steps, or a list: 8,16,32.")] = None,
    grading: Annotated[Text, option("--grading", "G", "Steps at T(1 - (1 - i/n)^G).")] = None,
    times: Annotated[Text, option("--times", "0,...,T", "The whole time grid.")] = None,
    start: Annotated[
        Text, option("--start", "HOW", "Starting values: exact, computed, runge-kutta or euler.")
    ] = None,
    psi: Annotated[Text, option("--psi", "M", "The class of the weight on Y in Z's formula, or inf.")] = None,
    phi: Annotated[Text, option("--phi", "M", "The class of the weight on f in Z's formula.")] = None,
    forward: Annotated[Text, option("--forward", "HOW", "The step of X: exact (default) or euler.")] = None,
    T: Annotated[Text, option("--T", "T", "Replace the horizon.")] = None,
    x0: Annotated[Text, option("--x0", "X1,...", "Replace the starting point.")] = None,
    dimension: Annotated[Text, option("--dimension", "D", "Replace the dimension.")] = None,
    expectations: Annotated[
        Text, option("--expectations", "HOW", "grid, differences, trains or regression; chosen by default.")
    ] = None,
    samples: Annotated[Text, option("--samples", "M", "With a scheme: regress on so many paths.")] = None,
    seed: Annotated[Text, option("--seed", "SEED", "Of the paths of a regression (default 0).")] = None,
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
    reference_tol: Annotated[
        Text,
        option(
            "--reference-tol", "TOL", "With a list of n: of the finer solve, if the problem has no value."
        ),
    ] = None,
    latex: Annotated[bool, typer.Option("--latex", help="With a list of n: print a booktabs table.")] = False,
    at: Annotated[Text, option("--at", "X,...", "Further starting points; in d > 1, X1,X2;X1,X2.")] = None,
    sensitivities: Annotated[
        Pairs, option("--sensitivities", "NAME,...", "Differentiate Y0 in these parameters or tables.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write the run as netCDF.")] = None,
    plot: Annotated[
        Path | None, typer.Option("--plot", help="Draw u and Z; with a list of n, the errors.")
    ] = None,
) -> None:
    """Solve one problem. With no scheme, choose one that meets a tolerance. A list of n gives a table."""
    from bsdelab.runs import api

    _check_files(output, plot)
    grid_settings: dict[str, Any] = read_pairs("--grid", grid)
    if "points" in grid_settings:
        grid_settings["points"] = _split("--grid", grid_settings["points"], is_whole=True)
    ladder = _split("--n", n, is_whole=True) or [None]
    arguments: dict[str, Any] = {
        **{
            "scheme": scheme,
            "r": r,
            "K": K,
            "n": ladder[0],
            "grading": grading,
            "times": _split("--times", times),
            "tol": tol,
        },
        **{"start": start, "psi": psi, "phi": phi, "T": T, "x0": _split("--x0", x0), "keep": keep},
        **{"parameters": read_pairs("--set", parameters) or None, "grid": grid_settings or None},
        **{"max_memory": max_memory, "diagnostics": None if diagnostics else False},
        **{"dimension": dimension, "expectations": expectations, "z_tol": z_tol, "forward": forward},
        **{"samples": samples, "seed": seed, "sensitivities": sensitivities or None},
        "at": [_split("--at", point) for point in at.split(";")] if at and ";" in at else _split("--at", at),
        "scheme_parameters": read_pairs("--scheme-set", scheme_parameters) or None,
    }
    arguments = {key: value for key, value in arguments.items() if value is not None}
    if len(ladder) > 1:
        _solve_ladder(
            problem, arguments | {"n": ladder, "reference_tol": reference_tol}, as_json, latex, output, plot
        )
        return
    if latex or reference_tol is not None:
        raise InputError(
            f"{'--latex' if latex else '--reference-tol'} needs a list of steps, as in --n 8,16,32"
        )
    if plot is not None:
        arguments.setdefault("keep", "all")
    run = api.solve(problem, **arguments, progress=sys.stderr.isatty())
    print(json.dumps(_described(run) | _finite(_values(run))) if as_json else _as_lines(run))
    if output is not None:
        from bsdelab.runs.files import write_dataset

        write_dataset(run, output)
    if plot is not None:
        from bsdelab.figures import solution
        from bsdelab.figures.study import write_figure

        write_figure(solution.plot(run), plot, run.title)
    if run.status != "ok":
        raise typer.Exit(1)


def _check_files(output: Path | None, plot: Path | None) -> None:
    from bsdelab.studies.layout import FORMATS

    for flag, file in ("--output", output), ("--plot", plot):
        if file is not None and (file.is_dir() or not file.parent.is_dir()):
            raise InputError(f"{flag}: {str(file)!r} must name a file in a folder that exists")
    if plot is not None and plot.suffix[1:].lower() not in FORMATS:
        raise InputError(f"--plot: {str(plot)!r} must end in one of .{', .'.join(FORMATS)}")


def _solve_ladder(
    problem: str, keys: dict[str, Any], as_json: bool, latex: bool, output: Path | None, plot: Path | None
) -> None:
    from bsdelab.problems.lookup import find_spec
    from bsdelab.runs.files import write_dataset
    from bsdelab.scripting.api import study

    if latex and as_json:
        raise InputError("give --latex or --json, not both")
    if latex and "sensitivities" in keys and output is None:
        raise InputError("--latex prints the errors, and no --sensitivities; add -o for those, or use --json")
    if "at" in keys:
        raise InputError("--at cannot be combined with a list of n; give one n, or --x0 for another start")
    if "times" in keys:
        raise InputError("--times gives one grid, so it cannot be combined with a list of n")
    # To a study, a flat list may be a sweep; to this command it is always one point.
    single: dict[str, Any] = {"x0": [keys["x0"]]} if "x0" in keys else {}
    if "parameters" in keys and (spec := find_spec(problem)[0]).vector_parameters:
        # So is a list in place of a vector parameter.
        given = {name: text for name, text in keys["parameters"].items() if name in spec.vector_parameters}
        values = spec.replaced(
            x0=keys.get("x0"), parameters=given, dimension=keys.get("dimension")
        ).parameters
        single["parameters"] = keys["parameters"] | {name: [values[name]] for name in given}
    found = study(problem, progress=sys.stderr.isatty(), **keys | single)
    if as_json:
        runs = found.errors.join(found.values.filter(regex=r"^([YZ]0(_\d+)?|dY0_.*)$"))
        tables = {"runs": runs.to_dict("records"), "rates": found.rates.to_dict("records")}
        print(json.dumps(_finite(tables)))
    else:
        print(found.to_latex().rstrip() if latex else found)
        if "sensitivities" in keys and not latex:
            print("\n" + found.values.filter(regex="^(unknown|n|dY0_.*)$").to_string(index=False))
    if output is not None:
        write_dataset(found.runs, output)
    if plot is not None:
        from bsdelab.figures.study import write_figure

        write_figure(found.plot(), plot, problem)
    if (found.runs["status"] != "ok").any():
        raise typer.Exit(1)


def list_builtins() -> None:
    """List the built-in problems and schemes."""
    from bsdelab.problems.lookup import catalogue_names, find_spec
    from bsdelab.schemes.families import ALIASES, FAMILIES
    from bsdelab.schemes.lookup import CATALOGUE

    width = max(map(len, [*catalogue_names(), *FAMILIES, *ALIASES, *CATALOGUE])) + 2
    print("Problems")
    for name in catalogue_names():
        spec, _ = find_spec(name)
        known = "closed form" if spec.has_solution else "reference"
        print(f"  {name:<{width}}d = {spec.d:<5}{known:<13}{spec.description}")
    print("\nSchemes")
    for name, family in FAMILIES.items():
        print(f"  {name:<{width}}{f'r = {family.fixed_r}' if family.fixed_r else 'any r'}  {family.summary}")
    for name, (member_of, r) in ALIASES.items():
        print(f"  {name:<{width}}r = {r}  {member_of} with r = {r}")
    for name, file in CATALOGUE.items():
        summary = file.read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
        print(f"  {name:<{width}}r = 1  {summary}")


def _split(flag: str, text: str | None, is_whole: bool = False) -> list[Any] | None:
    from bsdelab.inputs import lists

    try:
        return None if text is None else lists.split(text, is_whole, is_flag=True)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def _described(run: "xr.Dataset") -> dict[str, Any]:
    described = ("problem", "scheme", "r", "K", "n", "start", "status", "status_detail")
    summary = {name: run.attrs[name] for name in described}
    summary["K"] = "inf" if math.isinf(summary["K"]) else round(summary["K"])
    return summary


def _values(run: "xr.Dataset") -> dict[str, Any]:
    """A system's have an entry for each unknown, which is what a scalar run would have."""
    values = {}
    for name in [
        *(["unknown"] * ("unknown" in run.dims)),
        *run.data_vars,
        *sorted({"at", "parameter"} & {*run.coords}),
    ]:
        if set(run[name].dims) <= {"unknown", "component", "point", "parameter"}:
            ordered = run[name].T.transpose("unknown", ..., missing_dims="ignore")
            values[str(name)] = ordered.values.tolist()
    return values


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, list):
        return [_finite(item) for item in value]
    if isinstance(value, dict):
        return {
            key: "inf" if (key, item) == ("K", math.inf) else _finite(item) for key, item in value.items()
        }
    return value if isinstance(value, str) or math.isfinite(value) else None


def _as_lines(run: "xr.Dataset") -> str:
    """What the unknowns of a system share comes first, and then a paragraph for each."""

    def shown(name: str, value: Any) -> str:
        if isinstance(value, list):
            return ("; " if isinstance(value[0], list) else ", ").join(shown(name, item) for item in value)
        return (
            format(value, ".15g" if name in ("Y0", "Z0", "Y0_at", "Z0_at", "at", "dY0") else ".3g")
            if isinstance(value, float)
            else str(value)
        )

    def is_shown(name: str, value: Any) -> bool:
        if isinstance(value, float) and not math.isfinite(value):
            return math.isinf(value) and name.endswith("_error_estimate")
        return value not in (None, "")

    values, summary = _values(run), _described(run)
    for name, value in values.items():
        if (label := _LABELLED_BY.get(name)) in values:
            summary[label] = values[label]
        summary[name] = value
    own = [name for name in summary if name in run.variables and "unknown" in run[name].dims]
    paragraphs = [{name: value for name, value in summary.items() if name not in own}]
    paragraphs += [{name: summary[name][k] for name in own} for k in range(run.sizes.get("unknown", 0))]
    width = max(map(len, summary))
    return "\n\n".join(
        "\n".join(
            f"{name:<{width}}  {shown(name, value)}" for name, value in each.items() if is_shown(name, value)
        )
        for each in paragraphs
    )
