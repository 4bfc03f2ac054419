"""Flags that several commands share.

Values stay text until the solver's own validation reads them, so flags and files get the same messages.
"""

from typing import Annotated, Any

import typer

from bsdelab.errors import InputError, excerpt

Text = str | None
Pairs = list[str] | None


def option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


SchemeParameters = Annotated[
    Pairs, option("--scheme-set", "NAME=VALUE", "Replace a parameter of the scheme. Repeatable.")
]


def read_pairs(flag: str, given: Pairs) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for pair in given or []:
        name, equals, value = (part.strip() for part in pair.partition("="))
        if not equals:
            raise InputError(f"{flag}: expected NAME=VALUE, not {excerpt(pair)}")
        if name in pairs:
            raise InputError(f"{flag}: {excerpt(name)} is given twice")
        pairs[name] = value
    return pairs
