"""Users' text as text, in each language that the results are written in. Imports no numpy."""

import re
import unicodedata
from collections.abc import Callable
from itertools import accumulate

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
_SIGNS = {
    **{"∞": "infty", "≤": "le", "≥": "ge", "±": "pm", "×": "times", "√": "surd", "≈": "approx", "≠": "neq"},
    **{"·": "cdot", "÷": "div", "…": "ldots", "→": "to", "∈": "in", "∂": "partial", "∇": "nabla"},
    **{"∆": "Delta", "µ": "mu", "ϵ": "epsilon", "ϑ": "vartheta", "ϕ": "phi", "ℓ": "ell", "†": "dagger"},
}
_LATEX = (
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"$\\{name}$" for character, name in (_GREEK | _SIGNS).items()}
    | {character: f"${character}$" for character in "<>|"}
    # After the \\ that ends a row, these two would be read as its options.
    | {"[": "{[}", "*": "{*}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": r"\`{}"}
    | {"–": "--", "—": "---", "−": "$-$", "°": r"$^\circ$", "′": "$'$", "§": r"$\mathsection$"}
    | {'"': "''", "’": "'", "‘": "{}`", "“": "{}``", "”": "''", "ß": r"\ss{}", "ı": r"\i{}"}
    | {"ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "æ": r"\ae{}", "œ": r"\oe{}"}
    | {"Æ": r"\AE{}", "Œ": r"\OE{}"}
)
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_FORMS = {
    "<super>": "$^{{{0}}}$",
    "<sub>": "$_{{{0}}}$",
    "<fraction>": r"$\frac{{{1}}}{{{2}}}$",
    "<compat>": "{0}",
}


# What both matplotlib and plain LaTeX set. No other command reaches a table, where it could do anything.
COMMANDS = {*_GREEK.values(), *_SIGNS.values(), *",;!{}|% "} | set(
    re.findall(
        r"\w+",
        "epsilon vartheta varphi varrho varpi varsigma Upsilon ell hbar partial nabla prime dagger star ast "
        "frac sqrt sum prod int left right langle rangle lfloor rfloor lceil rceil vert Vert mid quad qquad "
        "hat widehat bar overline tilde widetilde dot ddot vec mathrm mathbf mathit mathcal mathsf mathtt "
        "cdot cdots ldots dots mp div leq geq ne neq ll gg sim simeq equiv propto in subset cup cap wedge "
        "vee to rightarrow leftarrow mapsto uparrow downarrow otimes oplus perp top forall exists circ "
        "exp log ln sin cos tan sinh cosh tanh max min sup inf lim",
    )
)
_MATHEMATICS = re.compile(r"\$([^$]*)\$")


def latex(text: str, math: bool = False) -> str:
    """ASCII that pdflatex sets with no package, but for a character that it lacks.

    That one stays as it is, so LaTeX sets it with the right package, and else refuses it by name.
    """
    return _with_mathematics(" ".join(text.split()), math, _latex_words)


def _latex_words(words: str) -> str:
    # Two hyphens would join into a dash.
    return "-{}".join("".join(map(_latex_character, part)) for part in re.split("-(?=-)", words))


def outside_mathematics(text: str) -> str:
    return _MATHEMATICS.sub("", text)


def for_matplotlib(text: str) -> str:
    return _with_mathematics(text, True, lambda words: words.replace("$", r"\$"))


def _with_mathematics(text: str, math: bool, escaped: Callable[[str], str]) -> str:
    """With `math`, what lies between dollar signs stays mathematics, if all of it is sound."""
    parts = _MATHEMATICS.split(text) if math and not fault_in_mathematics(text) else [text]
    return "".join(f"${_as_commands(part)}$" if k % 2 else escaped(part) for k, part in enumerate(parts))


def _as_commands(mathematics: str) -> str:
    names = _GREEK | _SIGNS
    spelt = "".join(f"\\{names[c]} " if c in names else c for c in mathematics.replace("−", "-"))
    # matplotlib has these two by their long names only.
    return re.sub(r"\\([lg]e)(?![a-zA-Z])", r"\\\1q", spelt)


def fault_in_mathematics(text: str) -> str | None:
    if text.count("$") % 2:
        return "has a '$' that is never closed"
    for part in map(_as_commands, _MATHEMATICS.findall(text)):
        for command in re.findall(r"\\([a-zA-Z]+|.?)", part):
            if command not in COMMANDS:
                hint = r"; write \mathrm" if command in ("text", "textrm", "operatorname", "rm") else ""
                return f"has \\{command}, which is not among the commands that figures and tables share{hint}"
        bare = re.sub(r"\\[^a-zA-Z]", "x", part)
        if stray := re.search(r"[%#&]|\^\^|[^ -~]", bare):
            return f"has {stray[0]!r} in its mathematics"
        depths = list(accumulate((c == "{") - (c == "}") for c in bare))
        if not bare.strip() or min(depths) < 0 or depths[-1]:
            return "has braces that do not match, or nothing between two '$'"
    return None


def with_greek(text: str) -> str:
    """theta = 1 as θ = 1, in a name that was made from the keys."""
    letters = {name: letter for letter, name in _GREEK.items()} | {"epsilon": "ε"}
    return re.sub(r"(?<![\w-])[A-Za-z]+(?= = )|^[A-Za-z]+$", lambda name: letters.get(name[0], name[0]), text)


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    # Unicode spells out a fraction, a ligature and a raised or lowered sign in plain characters.
    kind = unicodedata.decomposition(character).partition(" ")[0]
    plain = unicodedata.normalize("NFKC", character).replace("−", "-").replace("⁄", "/")
    if kind in _FORMS and re.fullmatch(r"\d+/\d+|[-+=()]|[^\W_]+", plain, re.ASCII):
        return _FORMS[kind].format(plain, *plain.split("/"))
    return character


def csv_cell(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula; a leading apostrophe is its mark for text."""
    is_numbers = re.fullmatch(r"(?:[-+]?[\d.]+(?:e[-+]?\d+|/\d+)?(?: |$)|nan(?: |$))+", text)
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) and not is_numbers else text


def markdown(text: str) -> str:
    # An underscore inside a word is no emphasis, and names such as E_Y are read unrendered too.
    return re.sub(r"[\\`*\[\]<>|&~$#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))


def restructured_text(text: str) -> str:
    return re.sub(r"[^\w\s]|_", r"\\\g<0>", " ".join(text.split()))
