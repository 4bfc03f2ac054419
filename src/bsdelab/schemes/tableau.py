"""Butcher's tableau of a Runge–Kutta scheme: its rows as they were typed, and the times of its stages."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from bsdelab import limits
from bsdelab.inputs.documents import KeyFault
from bsdelab.inputs.values import plain, to_list
from bsdelab.schemes.numbers import Coefficients, is_negligible, to_fractions

Rows = tuple[Coefficients, ...]


def has_rows(given: Any) -> bool:
    return any(to_list(item) != [item] for item in map(plain, to_list(given)))


def read_rows(key: str, given: Any, q: int, parameters: Mapping[str, Fraction]) -> Rows:
    """q rows of q. Short rows are filled with zeros, and a column c in front of full rows is left out."""
    if not has_rows(given) or len(to_list(given)) != q:
        raise KeyFault(key, f"needs {q} rows, each a list in [...], as a has")
    if q > limits.R:
        raise KeyFault(key, f"has {q} rows, above the limit of {limits.R} stages")
    rows = []
    for j, row in enumerate(map(plain, to_list(given))):
        try:
            rows.append(to_fractions((key, j), [] if row in (None, "") else to_list(row), parameters))
        except KeyFault as fault:
            raise KeyFault(fault.path, f"row {j + 1}: {fault.cause}") from None
    rows = _without_column_c(key, rows)
    for j, row in enumerate(rows):
        if len(row) > q:
            cause = f"has {len(row)} numbers, and there are {q} stages. Leave out any column c"
            raise KeyFault((key, j), f"row {j + 1} {cause}, and begin with a row of zeros")
    if any(rows[0]):
        raise KeyFault(
            (key, 0),
            "row 1 must be all zeros, since the first stage is the later level itself. If you left that row "
            "out, put [0] in front. If your first stage is implicit, also put a 0 in front of each row "
            "and of b",
        )
    for j, row in enumerate(rows):
        if any(row[j + 1 :]):
            raise KeyFault(
                (key, j),
                f"row {j + 1} has a number to the right of the diagonal, and only explicit and diagonally "
                "implicit schemes are supported. If its first number is c, leave that column out",
            )
    return tuple(row + (Fraction(0),) * (q - len(row)) for row in rows)


def _without_column_c(key: str, rows: list[Coefficients]) -> list[Coefficients]:
    begins_with_sums = all(row and is_negligible(row[0] - sum(row[1:]), row) for row in rows)
    if not begins_with_sums or not any(map(any, rows)):
        return rows
    if all(len(row) == len(rows) + 1 for row in rows):
        return [row[1:] for row in rows]
    if len(rows[0]) < len(rows) and not any(rows[0]):
        rest = ", ".join(f"[{', '.join(map(str, row[1:])) or 0}]" for row in rows)
        raise KeyFault(
            (key, 1),
            f"row 2, like every row, begins with the sum of its other numbers. If that is the column c, "
            f"write {key}: [{rest}]. If it is not, fill every row with zeros to {len(rows)} numbers",
        )
    return rows


def stage_times(a: Rows) -> Coefficients:
    """c, the sums of the rows. Two that differ by rounding alone are one time."""
    times = [Fraction(0)]
    for j, row in enumerate(a[1:], start=1):
        c = sum(row, Fraction(0))
        rounded = (*row, *a[j - 1])
        c = next((known for known in (times[-1], Fraction(1)) if is_negligible(c - known, rounded)), c)
        if not times[-1] <= c <= 1:
            reason = "above 1" if c > 1 else f"below the {times[-1]} of row {j}"
            raise KeyFault(
                ("a", j),
                f"row {j + 1} sums to c = {c}, which is {reason}. A stage takes expectations of those "
                "before it, so 0 ≤ c_2 ≤ … ≤ c_q ≤ 1 is needed",
            )
        times.append(c)
    return tuple(times)


def with_last_row(rows: Rows, last: Sequence[Fraction]) -> Rows:
    """The square matrix in which the step itself is one more stage."""
    return tuple((*row, Fraction(0))[: len(rows) + 1] for row in (*rows, last))
