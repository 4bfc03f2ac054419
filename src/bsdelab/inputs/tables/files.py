"""A table's CSV file: two columns, or a matrix with its knots down the first column and along the first row.

No row that may hold data is passed over. What is neither a title, a heading nor a comment is read or refused.
"""

import re
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path, PurePath
from typing import Any

from bsdelab.errors import BsdeWarning, InputError, excerpt
from bsdelab.inputs import spreadsheets
from bsdelab.inputs.documents import Origin
from bsdelab.inputs.spreadsheets import Cell, is_comment, is_missing
from bsdelab.inputs.tables.table import why_not_next, why_too_large
from bsdelab.inputs.text import read_text
from bsdelab.inputs.tokens import value_of

# A comma may be a decimal mark, and a space may group digits, so they are the last to be taken.
_SEPARATORS = ";\t|, "
# So many rows from the end tell which it is.
_TELLING_ROWS = 100
# What the column of the knots is often called.
_ARGUMENT = re.compile(r"(t|x|time|tenor|term|maturity|expiry|years?|strike|knots?)( ?\(.*)?$", re.IGNORECASE)
# A heading that gives the unit as a percentage or in basis points.
_SCALED = re.compile(r"%|\bper ?cent|\bpct\b|_pct\b|[\W_]bps?\b|basis points", re.IGNORECASE)
# Most cells are of this form, which has one reading and is far quicker to read. 1.024 might be a thousand.
_PLAIN = re.compile(r"-?(0\.[0-9]+|[0-9]{1,15}(\.([0-9]{1,2}|[0-9]{4,}))?)")
_LAYOUT = (
    "a table has two columns, or is a matrix with the knots of its first argument down the first column and "
    "those of its second along the first row"
)

_Row = list[Cell]
# From a path as it is written, to the file's text and what messages call it.
TextOf = Callable[[str], tuple[str, str]]


def with_files_read(data: Any, origin: Origin, text_of: TextOf) -> Any:
    """A problem's keys, with axes and values in place of each table's file."""
    if not (isinstance(data, dict) and isinstance(data.get("tables"), Mapping)):
        return data
    tables = dict(data["tables"])
    for name, given in tables.items():
        keys = dict(given) if isinstance(given, Mapping) else {"file": given}
        if not isinstance(keys.get("file"), str | PurePath):
            if isinstance(given, Mapping) and "file" in given:
                raise origin.error(("tables", name, "file"), f"expected a path, not {excerpt(keys['file'])}")
            continue
        if keys.keys() & {"axes", "values"}:
            raise origin.error(("tables", name), "has a file, so it cannot have axes or values too")
        try:
            tables[name] = parse_file(*text_of(str(keys.pop("file"))), str(name)) | keys
        except InputError as error:
            raise origin.error(("tables", name), getattr(error, "cause", str(error))) from None
    return data | {"tables": tables}


def folder_of(problem: Path) -> Path:
    """That to which a problem file's paths are relative, by whichever link it is reached."""
    return (problem.resolve() if problem.is_symlink() else problem).parent


def beside(folder: Path) -> TextOf:
    """For `with_files_read`, where paths are relative to this folder."""

    def text_of(written: str) -> tuple[str, str]:
        file = spreadsheets.csv_file(written, (folder,))
        return read_text(file, str(file)), str(file)

    return text_of


def parse_file(text: str, shown_as: str, name: str) -> dict[str, Any]:
    """The `axes` and the `values` of the table that has this name."""
    separators = [each for each in _SEPARATORS if each in text] or [","]
    readings = (spreadsheets.rows_of(text, separator, shown_as) for separator in separators)
    rows = max(readings, key=lambda rows: sum(map(_begins_with_numbers, rows[-_TELLING_ROWS:])))
    rows = [row for row in rows if not _is_commented_out(row)]
    first = next((k for k, row in enumerate(rows) if _is_number(_filled(row)[0])), None)
    if first is None:
        if labelled := [row for row in map(_filled, rows) if any(map(_is_number, row[1:]))]:
            line, knot = labelled[0][0].line, excerpt(labelled[0][0].text)
            cause = f"no row begins with a number, and the knot {knot} is none; write a time in years"
            raise InputError(f"{shown_as}, line {line}: {cause}. {_LAYOUT.capitalize()}")
        found = f"it begins with {excerpt(text.strip().splitlines()[0])}" if text.strip() else "it is empty"
        raise InputError(
            f"{shown_as}: no row begins with a number; {found}. Knots are numbers, and {_LAYOUT}"
        )
    while _is_footnote(rows[-1]):
        rows.pop()
    return _Sheet(shown_as, name, rows[:first], rows[first:]).keys()


def _filled(row: _Row) -> _Row:
    return [cell for cell in row if cell.text]


def _without_percent(cell: Cell) -> Cell:
    return cell._replace(text=cell.text.removesuffix("%").rstrip()) if len(cell.text) > 1 else cell


def _is_number(cell: Cell) -> bool:
    return bool(_PLAIN.fullmatch(cell.text)) or spreadsheets.is_number(_without_percent(cell))


def _begins_with_numbers(row: _Row) -> bool:
    """With a knot, and then a value or a hole."""
    knot, *rest = row[row.index(_filled(row)[0]) :]
    return _is_number(knot) and bool(rest) and (_is_number(rest[0]) or is_missing(rest[0]))


def _has_knots(row: _Row) -> bool:
    """Whether it is a corner and then numbers alone, as the first row of a matrix is."""
    return len(row) > 2 and all(map(_is_number, row[1:]))


def _is_commented_out(row: _Row) -> bool:
    """numpy writes a matrix's first row behind a # too, and a chat puts a fence round a table."""
    first = _filled(row)[0]
    is_heading = _has_knots(_trimmed(row)) and not _is_number(first._replace(text=first.text.lstrip("#%/ ")))
    return (is_comment(first) and not is_heading) or first.text.startswith("```")


def _is_footnote(row: _Row) -> bool:
    """A line of words under the table, such as its source."""
    first, *others = _filled(row)
    return not others and first.text[0].isalpha() and not is_missing(first)


def _trimmed(row: _Row) -> _Row:
    """Without the empty cells at its end."""
    return row[: max((k + 1 for k, cell in enumerate(row) if cell.text), default=0)]


class _Sheet:
    """`body` begins with the first row whose first filled cell is a number."""

    def __init__(self, shown_as: str, name: str, above: list[_Row], body: list[_Row]) -> None:
        # The table need not begin in the first column.
        margin = min(next(k for k, cell in enumerate(row) if cell.text) for row in body)
        self.name, self.body = name, [_trimmed(row[margin:]) for row in body]
        self.above = [row for row in (_trimmed(row[margin:]) for row in above) if row]
        cells = (_without_percent(cell) for row in (*self.above[-1:], *self.body) for cell in row)
        # Cells that differ only in their digits after the first show the same mark.
        shapes = {cell.text[:2] + re.sub("[0-9]", "1", cell.text[2:]): cell for cell in cells}
        self.table = spreadsheets.Table(shown_as, [], [], spreadsheets.decimal_marks(shapes.values()), [])

    def keys(self) -> dict[str, Any]:
        heading, rows = self._heading_and_rows()
        if not rows:
            raise self.table.fault(heading[0], f"there is no row of numbers under this one; {_LAYOUT}")
        has_knots = len(heading) > 2 and any(map(_is_number, heading[1:]))
        found = self._surface(heading, rows) if has_knots else self._curve(heading, rows)
        self._warn_of_units([*(cell for row in self.above for cell in row), *heading[:1]], rows)
        return found

    def _heading_and_rows(self) -> tuple[_Row, list[_Row]]:
        """The heading is empty if there is none."""
        first, *rest = self.body
        longest = max(map(len, rest), default=0)
        above = self.above[-1] if self.above and len(self.above[-1]) > 1 else []
        if _has_knots(above) or (first[0].text and len(above) > 2 and any(map(_is_number, above[1:]))):
            return above, self.body
        # A matrix's corner is empty, or 0 where only numbers can be saved.
        if len(first) > 2 and not first[0].text.strip("0.,e+") and not (first[0].text and len(above) > 2):
            return first, rest
        # So pandas heads a Series that has no name.
        if [cell.text for cell in first] == ["", "0"] and not above:
            return first, rest
        # R, and a file whose columns are aligned by spaces, leave the corner out.
        if 1 < len(first) == longest - 1 and len(set(map(len, rest))) == 1 and self._number(first[0]):
            return [Cell(first[0].line, ""), *first], rest
        return above, self.body

    def _curve(self, heading: _Row, rows: list[_Row]) -> dict[str, Any]:
        self._check_heading(heading)
        for row in rows:
            # Remarks may stand beside the numbers, under a heading of their own.
            if len(row) > max(len(heading), 2) or any(map(_is_number, row[2:])):
                raise self.table.fault(row[0], f"this row has {len(row)} cells; {_LAYOUT}")
        knots = self._knots([row[0] for row in rows])
        self._check_size(rows[-1][0], [len(knots)])
        return {"axes": [knots], "values": [self._values(row[:2], 1)[0] for row in rows]}

    def _check_heading(self, heading: _Row) -> None:
        if not heading:
            return
        knots, values = (cell.text for cell in heading[:2]) if heading[1:] else ("", "")
        if values and _is_number(heading[1]) and values != "0":
            cause = f"expected a number, not {excerpt(knots)}; if this line is no data, begin it with #"
            raise self.table.fault(heading[0], cause)
        if not knots and heading[2:] and _ARGUMENT.match(values):
            cause = "the first column has no heading; if it is an index, save the file without it"
            raise self.table.fault(heading[0], cause)
        is_swapped = knots.casefold() == self.name.casefold() or _ARGUMENT.match(values)
        if is_swapped and not _ARGUMENT.match(knots) and values.casefold() != self.name.casefold():
            cause = (
                f"the knots come first, and then the values; put {excerpt(values)} before {excerpt(knots)}"
            )
            raise self.table.fault(heading[0], cause)

    def _surface(self, heading: _Row, rows: list[_Row]) -> dict[str, Any]:
        axes = [self._knots([row[0] for row in rows]), self._knots(heading[1:])]
        self._check_size(rows[-1][0], list(map(len, axes)))
        return {"axes": axes, "values": [self._values(row, len(axes[1])) for row in rows]}

    def _check_size(self, last: Cell, knots: list[int]) -> None:
        if cause := why_too_large(knots):
            raise self.table.fault(last, cause)

    def _knots(self, cells: _Row) -> list[float]:
        knots = list[float]()
        for cell in cells:
            if (knot := self._number(cell)) is None:
                raise self.table.fault(cell, "a knot is missing")
            if knots and (cause := why_not_next(knot, knots[-1])):
                raise self.table.fault(cell, cause)
            knots.append(knot)
        return knots

    def _values(self, row: _Row, count: int) -> list[float]:
        """Those after the row's knot."""
        if len(row) - 1 != count:
            found = f"{len(row) - 1} value{'s' * (len(row) != 2)}"
            raise self.table.fault(row[0], f"this row has {found} after its knot, and needs {count}")
        values = list(map(self._number, row[1:]))
        if None in values:
            cause = f"column {values.index(None) + 2} has no value; a table cannot have holes"
            raise self.table.fault(row[0], cause)
        return [value for value in values if value is not None]

    def _number(self, cell: Cell) -> float | None:
        if _PLAIN.fullmatch(cell.text):
            return float(cell.text)
        if not (is_missing(cell) or _is_number(cell)):
            raise self.table.fault(cell, f"expected a number, not {excerpt(cell.text)}")
        value = self.table.number(bare := _without_percent(cell))
        # A percentage is divided in decimal, so that 7% is exactly 0.07.
        return value if value is None or bare == cell else value_of(f"{value!r}%")

    def _warn_of_units(self, labels: _Row, rows: list[_Row]) -> None:
        scaled = next((cell for cell in labels if _SCALED.search(cell.text)), None)
        if scaled and not any(cell.text.endswith("%") for row in rows for cell in row):
            cause = (
                f"{excerpt(scaled.text)} names a unit, but the numbers are taken as they stand. Divide in "
                "the formula, or write each as in 2.5%"
            )
            warnings.warn(str(self.table.fault(scaled, cause)), BsdeWarning, stacklevel=2)
