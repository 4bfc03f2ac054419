"""Someone else's results, from a CSV file to series that stand beside a study's own."""

import math
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import PurePath

from bsdelab.errors import InputError, excerpt, unknown
from bsdelab.inputs.documents import KeyFault
from bsdelab.inputs.spreadsheets import Table, parse_table
from bsdelab.studies.planning import naming
from bsdelab.studies.planning.claim_scope import picked
from bsdelab.studies.planning.config import Outside
from bsdelab.studies.planning.plan import UNKNOWN, OutsideRecord, SeriesRecord, StudyRecord, Value
from bsdelab.studies.planning.presentation.headings import COMPONENTS, Headings, advice
from bsdelab.studies.planning.presentation.rows import Row, read_rows
from bsdelab.studies.planning.quantities import BARS, MEASURES

# A float holds every whole number up to this one.
_MOST_STEPS = 2**53
_NEVER_NEGATIVE = ("E_Y", "E_Z", "cpu_time", "driver_evaluations", *BARS.values())

_Numbers = dict[str, float | None]
# By the method and by the value of the swept key.
_Groups = dict[tuple[str, Value], list[_Numbers]]


def read_outside(
    entry: Outside, file: str, text: str, study: StudyRecord, swept: str | None
) -> tuple[list[OutsideRecord], list[str]]:
    """The series in the `text` of a file, and warnings. It may have a column for the key that is `swept`."""
    if study.experiment != "convergence":
        raise KeyFault("file", f"outside results hold errors, which a {study.experiment} study does not have")
    swept = swept if swept and _is_of_the_equation(swept) else None
    headings = Headings(entry.columns, swept, any(series.unknown for series in study.series))
    try:
        table = parse_table(text, file, headings.is_known, headings.expected)
        columns, unread = headings.of(table)
        if not columns.keys() & {"n", "h", swept} and not study.is_to_tolerance:
            raise table.fault(table.headings[0], f"no column is headed n or h; {advice([])}")
        # Where the rows need no h, it may as well be a step in space.
        if "h" not in entry.columns and (columns.keys() & {"n", swept} or study.is_to_tolerance):
            columns.pop("h", None)
        warnings = [f"{file}: not read: {', '.join(map(excerpt, unread))}; {advice(unread)}"] * bool(unread)
        rows = list(read_rows(table, columns, swept, warnings))
        parts = []
        for chosen, own_rows in _by_unknown(table, rows, entry, study, UNKNOWN in columns):
            peers = _peers(chosen, study, swept if swept in columns else None)
            parts.append(
                (peers, _grouped(table, own_rows, swept, float(str(study.series[peers[0]].keys["T"]))))
            )
    except KeyFault:
        raise
    except InputError as error:
        raise KeyFault("file", str(error)) from None
    parts = [(peers, _one_spelling(groups, file, warnings)) for peers, groups in parts]
    series, has_several = [], len({name for _, groups in parts for name, _ in groups}) > 1
    for peers, groups in parts:
        _check_components(columns, study.series[peers[0]], file)
        for (name, value), numbers in groups.items():
            label = " ".join(filter(None, [entry.label, name if has_several or not entry.label else ""]))
            given: dict[str, Value] = {swept: value} if swept and value is not None else {}
            series.append(_record(label or PurePath(file).stem, numbers, given, peers, study))
    return series, warnings


def _by_unknown(
    table: Table, rows: list[Row], entry: Outside, study: StudyRecord, has_column: bool
) -> list[tuple[list[int], list[Row]]]:
    """The series that `where` picks, with their rows. A column of unknowns divides both."""
    chosen = picked(entry.where, study)
    if not has_column or not rows or not chosen:
        return [(chosen, rows)]
    names = [series.unknown for series in study.series if series.unknown]
    for row in (row for row in rows if row.unknown not in names):
        raise table.fault(row.first, unknown("name", row.unknown, dict.fromkeys(names)))
    parts = [
        ([k for k in chosen if study.series[k].unknown == name], [row for row in rows if row.unknown == name])
        for name in dict.fromkeys(row.unknown for row in rows)
    ]
    return [part for part in parts if part[0]] or [([], rows)]


def _grouped(table: Table, rows: Iterable[Row], swept: str | None, T: float) -> _Groups:
    groups: _Groups = defaultdict(list)
    for first, method, numbers, _ in rows:
        if missing := [name for name in numbers if name in (swept, "h") and numbers[name] is None]:
            raise table.fault(first, f"{missing[0]} is missing")
        value = numbers.pop(swept) if swept in numbers else None
        if "h" in numbers:
            h, horizon = numbers.pop("h") or 0, value if value and swept == "T" else T
            numbers["n"] = _steps(h, horizon)
            if numbers["n"] is None:
                cause = f"h = {h:g} gives no one whole number of steps up to T = {horizon:g}"
                raise table.fault(first, f"{cause}; give more digits, a fraction such as 1/512, or n")
        earlier = groups[method, naming.as_text(value) if swept == "x0" and value is not None else value]
        if fault := _fault_of(numbers, earlier):
            raise table.fault(first, fault)
        earlier.append(numbers)
    if not groups:
        raise table.fault(table.headings[0], "there is no row of numbers under these headings")
    return groups


def _steps(h: float, T: float) -> int | None:
    """The n of which `h` is T/n, exactly or else as far as its digits go, if there is just one."""
    if not h > T / _MOST_STEPS:
        return None
    if math.isclose(T / h, round(T / h)):
        return round(T / h)
    rounding = 0.5 * 10.0 ** int(Decimal(repr(h)).as_tuple().exponent)
    fewest, most = math.ceil(T / (h + rounding)), math.floor(T / (h - rounding))
    return fewest if fewest == most else None


def _one_spelling(groups: _Groups, file: str, warnings: list[str]) -> _Groups:
    """Names that differ only in case or a full stop are one method, unless both have the same run."""
    merged: _Groups = defaultdict(list)
    first_spellings: dict[str, str] = {}
    for (name, value), rows in groups.items():
        plain = unicodedata.normalize("NFKC", name).casefold().removesuffix(".")
        first = first_spellings.setdefault(plain, name)
        taken = {row.get("n") for row in merged.get((first, value), ())}
        if name != first and taken.isdisjoint(row.get("n") for row in rows):
            warnings.append(f"{file}: {excerpt(name)} is taken for {excerpt(first)}")
            name = first
        merged[name, value] += rows
    return merged


def _fault_of(row: _Numbers, earlier: list[_Numbers]) -> str | None:
    if "n" in row:
        n = row["n"]
        if n is None or n % 1 or not 1 <= n < _MOST_STEPS:
            return f"n must be a whole number of steps, not {'empty' if n is None else format(n, 'g')}"
        if any(other["n"] == n for other in earlier):
            return f"n = {n:g} comes twice; tell the methods apart in a column headed method"
    elif earlier and not row.keys() & {"cpu_time", "driver_evaluations"}:
        return "nothing tells this row from an earlier one; add a column headed n or method"
    for name, value in row.items():
        if name in _NEVER_NEGATIVE and value is not None and value < 0:
            return f"{name} cannot be negative, as {value:g} is"
    return None


def _is_of_the_equation(key: str) -> bool:
    return key in ("problem", "T", "x0", "dimension", UNKNOWN) or key.startswith(naming.PARAMETER)


def _equation(series: SeriesRecord) -> dict[str, Value]:
    return {key: value for key, value in series.keys.items() if _is_of_the_equation(key)}


def _peers(peers: list[int], study: StudyRecord, swept: str | None) -> list[int]:
    if not peers:
        raise KeyFault("where", "picks no series of the study")
    for key in naming.varying([_equation(study.series[index]) for index in peers]):
        if key != swept:
            value, name = study.series[peers[0]].keys.get(key), key.removeprefix(naming.PARAMETER)
            text = naming.as_text(value)
            is_vector = name != key and isinstance(value, str)
            where = f"{name}: [[{text.replace(' ', ', ')}]]" if is_vector else f"{name}: {text}"
            where = where if name == key else f"parameters: {{{where}}}"
            raise KeyFault(
                "where",
                f"the series differ in {name}; say which these results are for, as in where: {{{where}}}",
            )
    return peers


def _check_components(columns: Mapping[str, int], series: SeriesRecord, file: str) -> None:
    d = int(str(series.keys.get("dimension") or len(str(series.keys["x0"]).split())))
    found = [name for name in ("Z0", *COMPONENTS) if name in columns]
    needed = ["Z0"] if d == 1 else COMPONENTS[:d]
    if found and found != needed:
        raise KeyFault("file", f"{file}: with d = {d}, the values of Z0 need the columns {', '.join(needed)}")


def _record(
    label: str, rows: list[_Numbers], given: dict[str, Value], peers: list[int], study: StudyRecord
) -> OutsideRecord:
    rows = sorted(rows, key=lambda row: row.get("n") or 0)
    equation = _equation(study.series[peers[0]]) | given
    alike = next((index for index in peers if _equation(study.series[index]) == equation), None)
    names = dict.fromkeys(name for row in rows for name in row if name != "n")
    columns = {name: tuple(row.get(name) for row in rows) for name in names}
    columns = {name: values for name, values in columns.items() if any(v is not None for v in values)}
    # A value gives an error only where the study knows the true one.
    known = () if alike is None else study.series[alike].measures
    measures = [
        name
        for name, measure in MEASURES.items()
        if {measure.column, measure.variable} & columns.keys()
        or (name in known and {name, f"{name}_1"} & columns.keys())
    ]
    said = given | ({UNKNOWN: equation[UNKNOWN]} if UNKNOWN in equation else {})
    return OutsideRecord(
        folder="",
        ns=tuple(int(n) if (n := row.get("n")) else None for row in rows),
        label=label,
        keys=dict.fromkeys(study.series[peers[0]].keys) | equation,
        phrases={key: naming.phrase(key, value) for key, value in said.items()},
        measures=tuple(measures),
        coefficients=None,
        columns=columns,
        peers=tuple(peers),
        alike=alike,
    )
