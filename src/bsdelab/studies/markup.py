"""Users' text as text, in each language that the results are written in. Imports no numpy."""

import re
import unicodedata

_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        re.findall(
            r"\w+",
            "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
            "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega",
        ),
        strict=True,
    )
)
_SIGNS = {"∞": "infty", "≤": "le", "≥": "ge", "±": "pm", "×": "times", "√": "surd", "≈": "approx"}
_LATEX = (
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"$\\{name}$" for character, name in (_GREEK | _SIGNS).items()}
    | {character: f"${character}$" for character in "<>|"}
    # After the \\ that ends a row, these two would be read as its options.
    | {"[": "{[}", "*": "{*}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": r"\`{}"}
    | {"–": "--", "—": "---", "−": "$-$", "²": "$^2$", "³": "$^3$", '"': "''", "’": "'", "ß": r"\ss{}"}
    | {"ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "æ": r"\ae{}", "œ": r"\oe{}"}
)
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def latex(text: str) -> str:
    """ASCII that pdflatex sets with no package. A letter that it lacks is shown by its code point."""
    return "".join(map(_latex_character, " ".join(text.split())))


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    if character.isascii() and character.isprintable():
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"U+{ord(character):04X}"


def csv_cell(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula; a leading apostrophe is its mark for text."""
    is_numbers = re.fullmatch(r"(?:[-+]?[\d.]+(?:e[-+]?\d+|/\d+)?(?: |$)|nan(?: |$))+", text)
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) and not is_numbers else text


def markdown(text: str) -> str:
    # An underscore inside a word is no emphasis, and names such as E_Y are read unrendered too.
    return re.sub(r"[\\`*\[\]<>|&~$#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))


def restructured_text(text: str) -> str:
    return re.sub(r"[^\w\s]|_", r"\\\g<0>", " ".join(text.split()))
