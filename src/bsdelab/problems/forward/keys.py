"""The keys `drift` and `diffusion`: which formula stands for which entry."""

import re
from itertools import product
from typing import Annotated, Any

from pydantic import BeforeValidator

from bsdelab import limits
from bsdelab.inputs.documents import KeyFault
from bsdelab.inputs.tokens import names_in
from bsdelab.inputs.values import plain
from bsdelab.inputs.yaml_tree import KeyPath
from bsdelab.problems.conditions.keys import formula_text

# In a driver: a coordinate of z after the first, z under an index, or z inside a reduction.
_LATER_Z = re.compile(r"\bz_?(?!1\b)\d+\b|\bz\[(?!\s*1\s*\])|\b(sum|mean|prod|norm|max|min)\(.*\bz\b(?!\[)")


def nested_formulas(value: Any) -> Any:
    """Formulas in lists of any depth. Their shape is checked once d is known."""
    value = plain(value)
    return tuple(map(nested_formulas, value)) if isinstance(value, list | tuple) else formula_text(value)


Formulas = Annotated[Any, BeforeValidator(nested_formulas)]
OptionalFormulas = Annotated[Any, BeforeValidator(lambda v: None if v is None else nested_formulas(v))]


def drift_formulas(drift: Any, d: int, has_dimension: bool) -> list[tuple[KeyPath, str]]:
    if isinstance(drift, str) and (d == 1 or has_dimension or not _names_a_coordinate(drift)):
        return [(("drift",), drift)] * (d if d <= limits.GRID_DIMENSION else 1)
    if _is_row(drift, d):
        return [(("drift", k), text) for k, text in enumerate(drift)]
    raise KeyFault(
        "drift", f"needs one formula for each of the d = {d} numbers of x0, or a vector such as mu*x"
    )


def diffusion_formulas(
    diffusion: Any, d: int, has_correlation: bool, driver: str
) -> list[tuple[KeyPath, str]]:
    if d == 1 and _is_row(diffusion, 1):
        diffusion = diffusion[0]
    is_small, square = d <= limits.GRID_DIMENSION, product(range(d), repeat=2)
    if isinstance(diffusion, str):
        return [(("diffusion",), diffusion if k == j else "0") for k, j in (square if is_small else [(0, 0)])]
    if len(diffusion) == d and all(_is_row(row, d) for row in diffusion):
        return [(("diffusion", k, j), diffusion[k][j]) for k, j in square]
    if not _is_row(diffusion, d):
        raise KeyFault(
            "diffusion",
            f"needs {d} rows of {d} formulas, with zeros written out as in [[a, 0], [0, b]]; or the "
            f"diagonal, as a list of {d} or as one formula such as 0.2 or sigma*x",
        )
    # A column would be the loadings on a single Brownian motion.
    if not has_correlation and not _LATER_Z.search(driver):
        raise KeyFault(
            "diffusion",
            f"needs {d} rows of {d} formulas, since one list might be a diagonal or a column. For a "
            "diagonal, add correlation: 0, or the correlation of its Brownian motions. For one "
            "Brownian motion that drives every coordinate, add correlation: 1",
        )
    pairs = square if is_small else ((k, k) for k in range(d))
    return [(("diffusion", k), diffusion[k] if k == j else "0") for k, j in pairs]


def _names_a_coordinate(drift: str) -> bool:
    """Such a formula is more likely a list that was left unfinished than one for every coordinate."""
    return any(re.fullmatch(r"x_?\d+", name) for name in names_in(drift))


def _is_row(value: Any, d: int) -> bool:
    return isinstance(value, tuple) and len(value) == d and all(isinstance(item, str) for item in value)
