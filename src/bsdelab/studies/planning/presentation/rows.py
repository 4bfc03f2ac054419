"""The rows of someone else's results: their numbers in our units, and the method that each belongs to."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import NamedTuple

from bsdelab.errors import excerpt
from bsdelab.inputs.spreadsheets import Cell, Table, is_missing, is_number, split_unit
from bsdelab.studies.planning.plan import UNKNOWN
from bsdelab.studies.planning.presentation.headings import RESULTS, folded
from bsdelab.studies.planning.quantities import BARS

_TOTAL = re.compile(r"(grand|sub)?totals?|sum|mean|average|min|max")
_RATE = re.compile(r"(convergence|estimated|fitted|observed)?(rate|order|slope)s?(ofconvergence)?|eoc")
_PLUS_MINUS = re.compile(r"\s*(?:±|\+/?-|\\pm)\s*")
# A title or a note that says how the numbers are scaled.
_SPEAKS_OF_A_UNIT = re.compile(
    r"(?<![\d.])(?<!\d )([x×*(]|\bin) ?(1e|10[\^⁻²³⁴])|(\bin |[(\[])(ms|milliseconds|minutes|%)(?!\w)", re.I
)
# A scale, a relative error or a unit of time that `split_unit` does not read.
_UNKNOWN_UNIT = re.compile(
    r"[(\[]? ?(in )?([x×*/]? ?1[0e]\S*|%|per ?cent|rel\.?|relative|bps?) ?[)\]]?|[(\[]\w?s[)\]]", re.I
)


class Row(NamedTuple):
    first: Cell
    method: str
    numbers: dict[str, float | None]
    # Empty unless a column names the unknowns of a system.
    unknown: str


def read_rows(
    table: Table, columns: Mapping[str, int], swept: str | None, warnings: list[str]
) -> Iterator[Row]:
    """Those with results. A unit holds from its heading or its row on."""
    numeric = {name: index for name, index in columns.items() if name not in ("label", UNKNOWN)}
    factors = {name: split_unit(table.headings[k].text, name == "cpu_time")[1] for name, k in numeric.items()}
    positions = [index for name, index in numeric.items() if name in ("n", "h", swept)]
    methods = _methods(table, columns.get("label"))
    unknowns = [""]
    for cells in table.rows:
        unknowns.append((cells[columns[UNKNOWN]].text if UNKNOWN in columns else "") or unknowns[-1])
    has_numbers = [any(_has_number(cells[index]) for index in numeric.values()) for cells in table.rows]
    uses = Counter(folded(method) for method, counts in zip(methods, has_numbers, strict=True) if counts)
    notes = table.notes + [table.headings[index] for name, index in numeric.items() if factors[name] == 1]
    for number, (cells, method) in enumerate(zip(table.rows, methods, strict=True)):
        is_placed = not positions or any(is_number(cells[index]) for index in positions)
        if not has_numbers[number]:
            # A unit under the last numbers would hold for none, so it is no more than a note.
            units = _units(table, cells, numeric, warnings) if any(has_numbers[number:]) else {}
            factors |= units
            notes += [cell for index, cell in enumerate(cells) if index not in map(numeric.get, units)]
        elif word := _summary(
            [cell for k, cell in enumerate(cells) if k != columns.get(UNKNOWN)], is_placed, uses
        ):
            left_out = f"line {cells[0].line}: the row {excerpt(word)} is taken for a summary, and left out"
            warnings += [f"{table.name}, {left_out}"] * is_placed
        else:
            numbers = _numbers(table, cells, numeric, factors)
            if any(numbers[name] is not None for name in numbers.keys() & RESULTS):
                yield Row(cells[0], method, numbers, unknowns[number + 1])
    for cell in (cell for cell in notes if _SPEAKS_OF_A_UNIT.search(cell.text)):
        cause = f"the unit in {excerpt(cell.text)} is not applied; end a heading with (x 1e-3) or (ms)"
        warnings.append(str(table.fault(cell, cause)))


def _methods(table: Table, index: int | None) -> list[str]:
    """A spreadsheet saves a merged cell in its first row only."""
    methods = [""]
    for text in ("" if index is None else cells[index].text for cells in table.rows):
        methods.append(text if text and not _RATE.fullmatch(folded(text)) else methods[-1])
    return methods[1:]


def _has_number(cell: Cell) -> bool:
    return is_number(Cell(cell.line, _PLUS_MINUS.split(cell.text)[0]))


def _summary(cells: list[Cell], is_placed: bool, uses: Mapping[str, int]) -> str | None:
    """The word that marks a row of rates or totals. A method called CR has an n, and Mean has several."""
    for cell in cells[:2]:
        word = folded(cell.text)
        if (
            _RATE.fullmatch(word)
            or (word == "cr" and not is_placed)
            or (_TOTAL.fullmatch(word) and uses[word] < 2)
        ):
            return cell.text
    return None


def _units(
    table: Table, cells: list[Cell], numeric: Mapping[str, int], warnings: list[str]
) -> dict[str, float]:
    """The factors in a row without numbers. Its first cell may be a note, or the title of a section."""
    factors = {}
    for name, index in numeric.items():
        cell, heading = cells[index], split_unit(table.headings[index].text, name == "cpu_time")[0]
        rest, factor = split_unit(cell.text, name == "cpu_time")
        says_nothing_else = folded(rest) in ("", "abs", "absolute", folded(heading))
        if says_nothing_else and rest != cell.text:
            factors[name] = factor
        elif _UNKNOWN_UNIT.fullmatch(cell.text):
            cause = "write one such as (x 1e-3) or (ms), or give the numbers in full"
            raise table.fault(cell, f"the unit {excerpt(cell.text)} of {name} is not known; {cause}")
        elif index and not (says_nothing_else or is_missing(cell)):
            warnings.append(
                str(table.fault(cell, f"not read: {excerpt(cell.text)}, under {excerpt(heading)}"))
            )
    return factors


def _numbers(
    table: Table, cells: list[Cell], numeric: Mapping[str, int], factors: Mapping[str, float]
) -> dict[str, float | None]:
    """A cell may hold its error bar, as in 0.51 ± 0.02."""
    numbers: dict[str, float | None] = {}
    for name, index in numeric.items():
        line, text = cells[index]
        parts = _PLUS_MINUS.split(text, maxsplit=1) if name in BARS else [text.removeprefix("±").strip()]
        for key, part in zip((name, BARS.get(name, "")), parts, strict=False):
            value = table.number(Cell(line, part))
            # In decimals, or 1.3 ms would be 0.0013000000000000002 s in the tables.
            numbers[key] = value and float(Decimal(repr(value)) * Decimal(repr(factors[name])))
    return numbers
