"""Tables of numbers as spreadsheets save them: any separator, a title above, either decimal mark."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from bsdelab.errors import InputError, excerpt
from bsdelab.inputs.documents import KeyFault
from bsdelab.inputs.text import find_file, no_such_file
from bsdelab.inputs.tokens import plain_signs

_SEPARATORS = ",;\t| "
_MISSING = re.compile(
    r"|-+|—|\.|\?|#?n/?a|n\.a\.|nan|null|none|missing|div\.?|diverged|[-+]?inf(inity)?|#num!|#div/0!"
)
# A spreadsheet's errors, such as #N/A and #REF!, are no comments.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//")
_GROUPED = r"[1-9]\d{{0,2}}(?:{0}\d{{3}})+"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|{_GROUPED.format(f'[{other} ]')})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
# A step size, as in 1/64 or 2^-6.
_STEP = re.compile(r"1 ?/ ?([1-9]\d{0,14})|2\^[({]?-(\d\d?)[)}]?")
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("μs", "us", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "mins", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hours"), 3600.0),
}
# A positive power is left out, since tables use it both for what a cell was and is to be multiplied by.
# After other words a power needs its sign of multiplication, or it may be a tolerance.
_SCALE = r"(?:^[(\[]?|[ _,(\[]*(?:\bx|\*|\bin) ?)(?:1(?:\.0*)?e|10\^[({]?)(?P<power>-\d\d?)"
# time_min is as likely to be a minimum.
_TIME = rf"(?:^|[ _,/(\[]+)(?!(?<=[ _])(?:min|h)$)(?:in )?(?P<time>{'|'.join(_SECONDS)})"
_UNIT = re.compile(rf"(?:{_SCALE}|{_TIME})[)\]}}]*$")


class Cell(NamedTuple):
    line: int
    text: str


@dataclass(frozen=True)
class Table:
    name: str
    headings: list[Cell]
    # Each is as long as `headings`.
    rows: list[list[Cell]]
    # The decimal marks that some cell shows beyond doubt.
    marks: frozenset[str]
    # The cells above the headings, and those of comments.
    notes: list[Cell]

    def fault(self, cell: Cell, cause: str) -> InputError:
        return InputError(f"{self.name}, line {cell.line}: {cause}")

    def number(self, cell: Cell) -> float | None:
        """None for a cell that is left empty, or says that there is no value."""
        if is_missing(cell):
            return None
        readings = _readings(cell.text)
        if not readings:
            hint = "; errors are absolute, and no percentages" if cell.text.endswith("%") else ""
            raise self.fault(cell, f"expected a number, not {excerpt(cell.text)}{hint}")
        values = set(readings.values())
        if len(values) > 1:
            # 1,024 is a thousand times larger in a file whose decimal mark is the point.
            marks = self.marks or ({"."} if "." in cell.text else set())
            if len(marks) != 1:
                low, high = sorted(values, key=abs)
                raise self.fault(cell, f"{excerpt(cell.text)} has two readings; write {low:g} or {high:g}")
            values = {readings[mark] for mark in marks}
        if not math.isfinite(value := values.pop()):
            raise self.fault(cell, f"{excerpt(cell.text)} is too large")
        return value


def is_number(cell: Cell) -> bool:
    return bool(_readings(cell.text))


def is_missing(cell: Cell) -> bool:
    return bool(_MISSING.fullmatch(_plain(cell.text)))


def is_comment(cell: Cell) -> bool:
    return bool(_COMMENT.match(cell.text))


def csv_file(text: str, folders: Sequence[Path]) -> Path:
    """The file that `text` names in the first of `folders` that has it."""
    if Path(text).suffix.casefold() in (".xls", ".xlsx", ".ods", ".numbers"):
        raise KeyFault("file", f"{text!r} is a workbook; save its sheet as CSV")
    if file := find_file(text, folders, (".csv",)):
        return file
    raise KeyFault("file", no_such_file("such", text, folders))


def split_unit(text: str, is_time: bool) -> tuple[str, float]:
    """The text before a unit such as (ms) or (x 1e-3), and the factor that the unit stands for."""
    spelt = unicodedata.normalize("NFKC", plain_signs(text))
    unit = _UNIT.search(spelt.lower())
    if unit is None or (unit["time"] and not is_time):
        return text, 1.0
    return spelt[: unit.start()], _SECONDS[unit["time"]] if unit["time"] else float(f"1e{unit['power']}")


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", plain_signs(text)).casefold()
    # After a digit an apostrophe groups thousands. In front, it is a spreadsheet's mark of text.
    text = re.sub(r"(?<=\d)['’]", " ", text).lstrip("'")
    text = re.sub(r"\s*(?:\*|x|\\times|\\cdot)\s*10\^[({]?([-+]?\d+)[)}]?", r"e\1", text.strip("$ "))
    return re.sub(r"(?<=[\d.])d(?=[-+]?\d+$)", "e", text)


def _readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that gives the text a meaning."""
    plain = _plain(text)
    if step := _STEP.fullmatch(plain):
        return dict.fromkeys(".,", 1 / int(step[1]) if step[1] else 0.5 ** int(step[2]))
    return {
        mark: float(re.sub(f"[{other} ]", "", plain).replace(mark, "."))
        for mark, other in (".,", ",.")
        if _NUMBER[mark].fullmatch(plain)
    }


def parse_table(text: str, name: str, is_heading: Callable[[str], bool], expected: str) -> Table:
    """The table whose headings, along a row or down a column, include two that `is_heading` knows."""
    for separator in _SEPARATORS:
        rows = rows_of(text, separator, name)
        columns = [list(column) for column in zip_longest(*rows, fillvalue=Cell(0, ""))]
        for lines in (rows, columns):
            for index, cells in enumerate(lines):
                if sum(is_heading(cell.text) for cell in cells) >= 2:
                    return _table(name, lines, index, separator, is_turned=lines is columns)
    found = f"it begins with {excerpt(text.split(chr(10))[0])}" if text.strip() else "it is empty"
    raise InputError(f"{name}: no row has the headings {expected}; {found}")


def rows_of(text: str, separator: str, name: str) -> list[list[Cell]]:
    if separator == " ":
        text = re.sub(r"(?m)^[ \t]*#?[ \t]*(?=[^\d\s])|[ \t]+$", "", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [[Cell(reader.line_num, _printable(field)) for field in row] for row in reader]
    except csv.Error as error:
        raise InputError(f"{name}, line {reader.line_num}: not a CSV file: {error}") from None
    return [row for row in rows if any(cell.text for cell in row)]


def _printable(field: str) -> str:
    """On one line, with each accent joined to its letter, and without a terminal's colour codes."""
    field = unicodedata.normalize("NFC", field)
    return " ".join(re.sub(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1b\x7f-\x84\x86-\x9f]", "", field).split())


def _table(name: str, lines: list[list[Cell]], start: int, separator: str, is_turned: bool) -> Table:
    headings, *below = lines[start:]
    width = max(index for index, cell in enumerate(headings) if cell.text) + 1
    rows = [row for row in below if not is_comment(row[0])]
    notes = [cell for k, row in enumerate(lines) if k < start or is_comment(row[0]) for cell in row]
    for row in rows:
        # Then a decimal comma, or a space in a heading, has moved the cells out of their columns.
        is_shifted = separator == " " and len(row) != len(headings) and any(map(is_number, row[:1]))
        if is_shifted or any(map(is_number, row[width:])) or (is_turned and _is_cut_short(row, separator)):
            raise InputError(
                f"{name}, line {row[0].line}: the numbers do not match the {width} headings; "
                "give each column a heading, and write decimals with a point"
            )
    rows = [(row + [Cell(row[0].line, "")] * width)[:width] for row in rows]
    return Table(name, headings[:width], rows, decimal_marks(cell for row in rows for cell in row), notes)


def _is_cut_short(column: list[Cell], separator: str) -> bool:
    return separator in ", " and any(cell.line == 0 for cell in column) and any(map(is_number, column))


def decimal_marks(cells: Iterable[Cell]) -> frozenset[str]:
    readings = (_readings(cell.text) for cell in cells)
    return frozenset(mark for found in readings if len(found) == 1 for mark in found)
