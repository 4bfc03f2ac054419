"""The parts of a booktabs table."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

from bsdelab.studies import markup
from bsdelab.studies.planning import naming
from bsdelab.studies.planning.plan import StudyRecord

NO_VALUE = "--"


def series_names(study: StudyRecord) -> list[str]:
    """A label gives way to the keys where it would not tell the rows apart."""
    uses, has_math = Counter(series.name() for series in study.series), bool(study.style.math)
    names = []
    for series in study.series:
        keys = naming.in_print(series.phrases, has_math)
        label = series.whole_label()
        is_shared = label and uses[label] > 1 and keys
        names.append(markup.latex(f"{series.label} ({keys})" if is_shared else label or keys, has_math))
    return names


def number(value: float, form: str) -> str:
    if not math.isfinite(value):
        return NO_VALUE
    digits, _, exponent = format(value, form).partition("e")
    return rf"${digits} \cdot 10^{{{int(exponent)}}}$" if int(exponent or 0) else f"${digits}$"


def fixed(value: float, form: str) -> str:
    return f"${value:{form}}$" if math.isfinite(value) else NO_VALUE


def row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def spanning(columns: int, text: str) -> str:
    return row([rf"\multicolumn{{{columns}}}{{l}}{{{text}}}"])


def booktabs(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return tabular(len(rows[0]), [*heading, r"\midrule", *map(row, rows)])


def tabular(columns: int, body: Sequence[str], notes: Sequence[str] = ()) -> str:
    lines = [
        r"% Needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{l{'r' * (columns - 1)}}}",
        r"\toprule",
        *body,
        r"\bottomrule",
        *notes,
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
