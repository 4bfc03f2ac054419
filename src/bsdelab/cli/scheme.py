"""`bsdelab scheme`."""

import json
import warnings
from typing import Annotated

import typer

from bsdelab.cli.options import SchemeParameters, read_pairs
from bsdelab.errors import BsdeWarning, InputError


def scheme(
    name: Annotated[str, typer.Argument(metavar="NAME_OR_FILE", help="A built-in scheme or a scheme file.")],
    r: Annotated[
        str | None, typer.Option("--r", metavar="R", help="The number of steps of a family.")
    ] = None,
    parameters: SchemeParameters = None,
    latex: Annotated[bool, typer.Option("--latex", help="Print a booktabs table.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show a scheme's coefficients, order and stability, in exact arithmetic."""
    from bsdelab.schemes import report
    from bsdelab.schemes.analysis import caveats
    from bsdelab.schemes.lookup import find_scheme

    if latex and as_json:
        raise InputError("give --latex or --json, not both")
    found = find_scheme(name, r, read_pairs("--scheme-set", parameters))
    if as_json:
        print(json.dumps(report.as_data(found)))
    else:
        print(report.as_latex(found) if latex else report.as_table(found))
    for caveat in caveats(found):
        warnings.warn(caveat, BsdeWarning, stacklevel=1)
