"""From a name or a scheme file to a Scheme."""

import re
import unicodedata
from pathlib import Path
from typing import Any

from bsdelab import limits
from bsdelab.errors import unknown
from bsdelab.inputs.documents import KeyFault, Model, read_document
from bsdelab.inputs.text import is_file
from bsdelab.inputs.values import to_integer, within
from bsdelab.schemes.families import ALIASES, FAMILIES, member
from bsdelab.schemes.scheme import Scheme

NAMES = [*FAMILIES, *ALIASES]
# The paper spells Nicolson with an h.
_BY_FOLDED_NAME = {name.casefold(): name for name in NAMES} | {"crank-nicholson": "crank-nicolson"}


class _SchemeFile(Model):
    a: Any
    b: Any
    alpha: Any
    beta: Any
    predictor: Any = None
    name: str | None = None


def builtin_name(text: str) -> str | None:
    """The built-in scheme that `text` names, whatever its case, accents and dashes."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return _BY_FOLDED_NAME.get(re.sub(r"[\s_–−‐]+", "-", letters.strip().casefold()))


def takes_r(text: str) -> bool:
    name = builtin_name(text)
    return name in FAMILIES and FAMILIES[name].fixed_r is None


def read_scheme(path: Path, shown_as: str | None = None) -> Scheme:
    data, origin = read_document(path, shown_as)
    fields = dict(origin.validate(_SchemeFile, data))
    try:
        return Scheme(**fields | {"name": fields["name"] or path.stem})
    except KeyFault as fault:
        raise origin.error(fault.path, fault.cause) from None


def find_scheme(given: str | Path | Scheme, r: int | str | None = None) -> Scheme:
    r = None if r is None else _steps(r)
    if isinstance(given, Scheme):
        scheme = given
    elif name := builtin_name(str(given)):
        family, steps = ALIASES[name] if name in ALIASES else (name, FAMILIES[name].fixed_r or r)
        if steps is None:
            raise KeyFault("r", f"{name} is a family of schemes; give its number of steps r")
        scheme = member(family, steps)
    elif is_file(Path(given)):
        scheme = read_scheme(Path(given))
    else:
        raise no_such_scheme(str(given))
    if r not in (None, scheme.r):
        shown = scheme.name if isinstance(given, Scheme) else given
        raise KeyFault("r", f"{shown} has r = {scheme.r}, not {r}; leave r out")
    return scheme


def _steps(given: int | str) -> int:
    try:
        return within(to_integer(given), 1, limits.R)
    except ValueError as error:
        raise KeyFault("r", str(error)) from None


def no_such_scheme(given: str) -> KeyFault:
    if Path(given).suffix or "/" in given:
        return KeyFault("scheme", f"there is no scheme file {given!r}")
    return KeyFault("scheme", unknown("scheme", given, NAMES) + " A scheme file's path also works.")
