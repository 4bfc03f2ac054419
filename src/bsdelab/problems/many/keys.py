"""The key `correlation`, and its Cholesky factor."""

import math
from collections.abc import Sequence
from functools import lru_cache
from operator import mul
from typing import TypeAlias

from bsdelab.errors import InputError
from bsdelab.inputs.documents import KeyFault
from bsdelab.inputs.vectors import Constants, one_number
from bsdelab.inputs.yaml_tree import KeyPath

Matrix: TypeAlias = Sequence[Sequence[float]]
# A variance that is left over and smaller than this is the round-off of a singular matrix.
_SINGULAR = 1e-12
_NOT_DEFINITE = "is not positive semidefinite, so no Brownian motions have these correlations"


def cholesky_factor(correlation: object, d: int, constants: Constants) -> Matrix:
    """The lower triangle, row by row. `correlation` holds formulas of the constants."""
    known: dict[str, float] = {}

    def value(path: KeyPath, text: str) -> float:
        try:
            number = known[text] if text in known else known.setdefault(text, one_number(text, constants))
        except InputError as error:
            raise KeyFault(path, f"{error}; a correlation is a constant") from None
        if not -1 <= number <= 1:
            raise KeyFault(path, f"a correlation lies between -1 and 1, and this is {number:g}")
        return number

    if isinstance(correlation, str):
        return _of_every_pair(value(("correlation",), correlation), d)
    assert isinstance(correlation, tuple)
    if len(correlation) != d or not all(
        isinstance(row, tuple) and len(row) == d and all(isinstance(text, str) for text in row)
        for row in correlation
    ):
        raise KeyFault("correlation", f"needs one number for every pair, or d = {d} rows of {d} numbers")
    return _of_matrix(
        tuple(
            tuple(value(("correlation", k, j), text) for j, text in enumerate(row))
            for k, row in enumerate(correlation)
        )
    )


def _of_every_pair(rho: float, d: int) -> Matrix:
    if 1 + (d - 1) * rho < -_SINGULAR:
        raise KeyFault("correlation", f"{_NOT_DEFINITE}: in d = {d} it is at least -1/{d - 1}")
    # Below the diagonal, a column has one value.
    rows, below, explained = [], list[float](), 0.0
    for _ in range(d):
        pivot = math.sqrt(1 - explained) if 1 - explained > _SINGULAR else 0.0
        rows.append([*below, pivot])
        below.append((rho - explained) / pivot if pivot else 0.0)
        explained += below[-1] ** 2
    return rows


@lru_cache(maxsize=8)
def _of_matrix(matrix: tuple[tuple[float, ...], ...]) -> Matrix:
    rows: list[list[float]] = []
    for k, given in enumerate(matrix):
        if abs(given[k] - 1) > _SINGULAR:
            raise KeyFault(
                ("correlation", k, k), f"the diagonal is 1, not {given[k]:g}; variances go in diffusion"
            )
        row: list[float] = []
        for j, earlier in enumerate(rows):
            if abs(given[j] - matrix[j][k]) > _SINGULAR:
                raise KeyFault(
                    ("correlation", k, j), f"is {given[j]:g}, but {matrix[j][k]:g} across the diagonal"
                )
            rest = given[j] - sum(map(mul, row, earlier))
            if not earlier[j] and rest**2 > _SINGULAR:
                raise KeyFault("correlation", _NOT_DEFINITE)
            row.append(rest / earlier[j] if earlier[j] else 0.0)
        if (variance := 1 - sum(map(mul, row, row))) < -_SINGULAR:
            raise KeyFault("correlation", _NOT_DEFINITE)
        rows.append([*row, math.sqrt(variance) if variance > _SINGULAR else 0.0])
    return rows
