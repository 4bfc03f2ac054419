"""Someone else's results, from a CSV file to series that stand beside a study's own."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import PurePath

from bsdelab import limits
from bsdelab.errors import InputError, excerpt, unknown
from bsdelab.inputs.documents import KeyFault
from bsdelab.inputs.spreadsheets import Table, is_number, parse_table
from bsdelab.studies.planning import naming
from bsdelab.studies.planning.claim_scope import picked
from bsdelab.studies.planning.config import Outside
from bsdelab.studies.planning.plan import OutsideRecord, SeriesRecord, StudyRecord, Value
from bsdelab.studies.planning.quantities import MEASURES

_COMPONENTS = [f"Z0_{k}" for k in range(1, limits.GRID_DIMENSION + 1)]
# Each column, and its other headings once case, spaces and punctuation are gone.
_RESULTS = {
    "Y0": "y|value|price",
    "Z0": "z",
    **{name: name.replace("0_", "").lower() for name in _COMPONENTS},
    "Y0_error": "(abs|absolute)?(y0?)?(abs|absolute)?err(or)?(in|of)?(y0?)?",
    "Z0_error": "(abs|absolute)?(z0?(abs|absolute)?err(or)?|err(or)?(in|of)?z0?)",
    **dict.fromkeys(("E_Y", "E_Z", "sqrt_E_Y", "sqrt_E_Z"), ""),
}
_COLUMNS = _RESULTS | {
    "n": "nt|(numberof|n)?(time)?stepsn?",
    "label": "method|scheme|series|name",
    "cpu_time": "(cpu|run|cputime|runtime|time)(in)?(s|sec|secs|seconds)?|seconds",
    "driver_evaluations": "evaluations",
}
# What a table may well hold, and no figure needs.
_ASIDE = re.compile(r"(.*(rate|order|slope)s?|cr|eoc|notes?|comments?|remarks?|index|unnamed\d*|)")
_TOTAL = re.compile(r"(grand|sub)?totals?|sum|mean|average|min|max")
_RATE = re.compile(r"(convergence|estimated|fitted|observed)?(rate|order|slope)s?(ofconvergence)?|cr|eoc")

_Row = dict[str, float | None]


def read_outside(
    entry: Outside, file: str, text: str, study: StudyRecord, swept: str | None
) -> tuple[list[OutsideRecord], list[str]]:
    """The series in the `text` of a file, and warnings. It may have a column for the key that is `swept`."""
    if study.experiment != "convergence":
        raise KeyFault("file", f"outside results hold errors, which a {study.experiment} study does not have")
    swept = swept if swept and _is_of_the_equation(swept) else None
    headings = _Headings(entry.columns, swept)
    try:
        table = parse_table(text, file, lambda text: bool(headings.column(text)), headings.expected)
        columns, unread = headings.of(table)
        if "n" not in columns and swept not in columns and not study.is_to_tolerance:
            raise table.fault(table.headings[0], f"no column is headed n; {headings.ADVICE}")
        groups = _grouped(table, columns, swept)
    except InputError as error:
        raise KeyFault("file", str(error)) from None
    peers = _peers(entry, study, swept if swept in columns else None)
    _check_components(columns, study.series[peers[0]], file)
    names = {name for name, _ in groups}
    series = []
    for (name, value), rows in groups.items():
        label = " ".join(filter(None, [entry.label, name if len(names) > 1 or not entry.label else ""]))
        given: dict[str, Value] = {swept: value} if swept and value is not None else {}
        series.append(_record(label or PurePath(file).stem, rows, given, peers, study))
    listed = ", ".join(map(excerpt, unread))
    return series, [f"{file}: not read: {listed}; {headings.ADVICE}"] * bool(unread)


def _folded(heading: str) -> str:
    return re.sub(r"[^\w%]|_", "", unicodedata.normalize("NFKC", heading).replace("√", "sqrt").casefold())


class _Headings:
    ADVICE = "say what each column holds, as in columns: {n: steps, Y0_error: abs. error}"

    def __init__(self, named: Mapping[str, str], swept: str | None) -> None:
        self.named, self.swept = named, swept
        self.short = swept and swept.removeprefix(naming.PARAMETER)
        for name in named:
            if name not in (*_COLUMNS, self.short):
                raise KeyFault(
                    ("columns", name), unknown("column", name, filter(None, [*_COLUMNS, self.short]))
                )

    @property
    def expected(self) -> str:
        if self.named:
            return " and ".join(map(excerpt, dict.fromkeys(["n", *self.named.values()])))
        return (
            f"n and one of Y0_error, Z0_error, sqrt_E_Y, sqrt_E_Z, Y0 or Z0 (if they differ, {self.ADVICE})"
        )

    def column(self, heading: str) -> str | None:
        folded = _folded(heading)
        for name, given in self.named.items():
            if heading == given or (folded and folded == _folded(given)):
                return self.swept if name == self.short else name
        if self.short and self.short not in self.named and folded == _folded(self.short):
            return self.swept
        for name, others in _COLUMNS.items():
            # Once the results are named, the other columns of results are another method's.
            is_free = name not in self.named and not (name in _RESULTS and self.named.keys() & _RESULTS)
            if is_free and folded and (folded == _folded(name) or re.fullmatch(others, folded)):
                return name
        return None

    def of(self, table: Table) -> tuple[dict[str, int], list[str]]:
        """The place of each column that is read, and the headings of those that the user may think are."""
        places, unread = defaultdict(list), []
        for index, cell in enumerate(table.headings):
            if name := self.column(cell.text):
                places[name].append(index)
            elif not self.named and not _ASIDE.fullmatch(_folded(cell.text)):
                unread.append(cell.text)
        first, columns = table.headings[0], {}
        for name, found in places.items():
            exact = [index for index in found if table.headings[index].text == self.named.get(name, name)]
            if len(exact or found) > 1:
                both = " and ".join(excerpt(table.headings[index].text) for index in found)
                raise table.fault(
                    first, f"{both} could each be {name}; with distinct headings, {self.ADVICE}"
                )
            columns[name] = (exact or found)[0]
        for name, heading in self.named.items():
            if (self.swept if name == self.short else name) not in columns:
                raise table.fault(first, unknown("heading", heading, (cell.text for cell in table.headings)))
        if not columns.keys() & _RESULTS:
            raise table.fault(first, f"no column holds errors or values; {self.ADVICE}")
        return columns, unread


def _grouped(table: Table, columns: dict[str, int], swept: str | None) -> dict[tuple[str, Value], list[_Row]]:
    """The rows by their method and by the value of the swept key."""
    groups: dict[tuple[str, Value], list[_Row]] = defaultdict(list)
    numeric = {name: index for name, index in columns.items() if name != "label"}
    label, uses = "", Counter(_folded(cell.text) for cells in table.rows for cell in cells[:2])
    for cells in table.rows:
        words = [_folded(cell.text) for cell in cells[:2]]
        # A method called Mean has several rows, and a row of means has one.
        is_summary = any(
            _RATE.fullmatch(word) or (_TOTAL.fullmatch(word) and uses[word] == 1) for word in words
        )
        if is_summary or not any(is_number(cells[index]) for index in numeric.values()):
            continue
        row = {name: table.number(cells[index]) for name, index in numeric.items()}
        # A spreadsheet saves a merged cell in its first row only.
        label = cells[columns["label"]].text or label if "label" in columns else ""
        if all(row[name] is None for name in row if name in _RESULTS):
            continue
        value = row.pop(swept) if swept in row else None
        earlier = groups[label, naming.as_text(value) if swept == "x0" and value is not None else value]
        if cause := _fault_of(row, earlier) or (swept in columns and value is None and f"{swept} is missing"):
            raise table.fault(cells[0], cause)
        earlier.append(row)
    if not groups:
        raise table.fault(table.headings[0], "there is no row of numbers under these headings")
    return groups


def _fault_of(row: _Row, earlier: list[_Row]) -> str | None:
    if "n" in row:
        n = row["n"]
        if n is None or n % 1 or not 1 <= n < 2**53:
            return f"n must be a whole number of steps, not {'empty' if n is None else format(n, 'g')}"
        if any(other["n"] == n for other in earlier):
            return f"n = {n:g} comes twice; tell the methods apart in a column headed method"
    elif earlier and not row.keys() & {"cpu_time", "driver_evaluations"}:
        return "nothing tells this row from an earlier one; add a column headed n or method"
    for name, value in row.items():
        if name in ("E_Y", "E_Z", "cpu_time", "driver_evaluations") and value is not None and value < 0:
            return f"{name} cannot be negative, as {value:g} is"
    return None


def _is_of_the_equation(key: str) -> bool:
    return key in ("problem", "T", "x0", "dimension") or key.startswith(naming.PARAMETER)


def _equation(series: SeriesRecord) -> dict[str, Value]:
    return {key: value for key, value in series.keys.items() if _is_of_the_equation(key)}


def _peers(entry: Outside, study: StudyRecord, swept: str | None) -> list[int]:
    peers = picked(entry.where, study)
    if not peers:
        raise KeyFault("where", "picks no series of the study")
    for key in naming.varying([_equation(study.series[index]) for index in peers]):
        if key != swept:
            value, name = study.series[peers[0]].keys.get(key), key.removeprefix(naming.PARAMETER)
            where = f"{name}: {naming.as_text(value)}"
            where = where if name == key else f"parameters: {{{where}}}"
            raise KeyFault(
                "where",
                f"the series differ in {name}; say which these results are for, as in where: {{{where}}}",
            )
    return peers


def _check_components(columns: Mapping[str, int], series: SeriesRecord, file: str) -> None:
    d = int(str(series.keys.get("dimension") or len(str(series.keys["x0"]).split())))
    found = [name for name in ("Z0", *_COMPONENTS) if name in columns]
    needed = ["Z0"] if d == 1 else _COMPONENTS[:d]
    if found and found != needed:
        raise KeyFault("file", f"{file}: with d = {d}, the values of Z0 need the columns {', '.join(needed)}")


def _record(
    label: str, rows: list[_Row], given: dict[str, Value], peers: list[int], study: StudyRecord
) -> OutsideRecord:
    rows = sorted(rows, key=lambda row: row.get("n") or 0)
    equation = _equation(study.series[peers[0]]) | given
    alike = next((index for index in peers if _equation(study.series[index]) == equation), None)
    columns = {name: tuple(row[name] for row in rows) for name in rows[0] if name != "n"}
    columns = {name: values for name, values in columns.items() if any(v is not None for v in values)}
    # A value gives an error only where the study knows the true one.
    known = () if alike is None else study.series[alike].measures
    measures = [
        name
        for name, measure in MEASURES.items()
        if {measure.column, measure.variable} & columns.keys()
        or (name in known and {name, f"{name}_1"} & columns.keys())
    ]
    return OutsideRecord(
        folder="",
        ns=tuple(int(n) if (n := row.get("n")) else None for row in rows),
        label=label,
        keys=dict.fromkeys(study.series[peers[0]].keys) | equation,
        phrases={key: naming.phrase(key, value) for key, value in given.items()},
        measures=tuple(measures),
        coefficients=None,
        columns=columns,
        peers=tuple(peers),
        alike=alike,
    )
