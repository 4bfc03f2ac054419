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
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
NUMBER = rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?"
_NAME = r"[^\W\d]\w*"
NOT_A_NAME = "a name is a letter, then letters, digits or '_'"
_MODULE = r"(?:np|numpy|math|scipy|sp|sympy|torch|jnp|tf|special|stats)\."
# A sign as an exponent marks the positive or negative part, unless it begins a number, a name or a bracket.
_PART = r"[\^_]\s*(?:\{\s*[-+]\s*\}|\(\s*[-+]\s*\))|\^\+(?![\w.])|(?:\^\s*[-+]|_\+)(?!\s*[\w.(])|[⁺₊⁻]"
_TOKEN = re.compile(
    rf"(?P<number>{NUMBER}(?:\s?%(?!\s*[\w.(]))?)"
    rf"|(?P<part>{_PART})"
    rf"|(?P<name>(?:{_MODULE})*(?:norm\.(?=[cp]df))?{_NAME})"
    r"|(?P<sign>\*\*|<=|>=|\.[*/^]|[-+*/^(),<>])"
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
        kind = str(match.lastgroup)
        spelling = match[0].replace("**", "^").lstrip(".") if kind == "sign" else match[0]
        tokens.append(Token(kind, spelling, *match.span()))
    return [*tokens, Token("end", "", -1, -1)]


def value_of(number: str) -> float:
    """A number token's value. A percentage is divided in decimal, so that 7% is exactly 0.07."""
    digits, _, exponent = number.rstrip("%").strip().lower().partition("e")
    return float(f"{digits}e{int(exponent or 0) - 2}" if number.endswith("%") else number)


def is_name(text: object) -> bool:
    """Whether a formula could name it."""
    return isinstance(text, str) and re.fullmatch(_NAME, text) is not None


def names_in(text: str) -> set[str]:
    return {token.text for token in tokenize(text) if token.kind == "name"}
