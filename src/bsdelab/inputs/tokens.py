"""A formula's text as numbers, names and signs."""

import re
from typing import NamedTuple

from bsdelab import limits
from bsdelab.errors import InputError

_PASTED = str.maketrans(
    dict.fromkeys("−–‐‑‒﹣－", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | {"÷": "/", "⁄": "/", "≥": ">=", "≤": "<=", "＋": "+"}
)
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|<=|>=|[-+*/^(),<>])"
    r"|(?P<other>\S)"
)


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def plain_signs(text: str) -> str:
    """Replace the signs that come with text pasted from a PDF or a word processor."""
    text = re.sub("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda match: f"^({match[0].translate(_RAISED)})", text)
    return text.translate(_PASTED)


def tokenize(text: str) -> list[Token]:
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(f"the formula is longer than the limit of {limits.FORMULA_LENGTH:,} characters")
    tokens = []
    for match in _TOKEN.finditer(plain_signs(text)):
        if match.lastgroup == "other":
            hint = "; write abs(...)" if match[0] == "|" else ""
            raise InputError(f"{match[0]!r} has no meaning in a formula{hint}")
        tokens.append(Token(str(match.lastgroup), match[0].replace("**", "^"), *match.span()))
    return [*tokens, Token("end", "", -1, -1)]
