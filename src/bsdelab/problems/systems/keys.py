"""The key `system`: the unknowns, their names, and what those stand for in a formula."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator

from bsdelab import limits
from bsdelab.errors import excerpt
from bsdelab.inputs import vectors
from bsdelab.inputs.documents import KeyFault, Model
from bsdelab.inputs.formulas import Call, Tree, is_function
from bsdelab.inputs.tokens import NOT_A_NAME, is_name
from bsdelab.problems.conditions import keys
from bsdelab.problems.forward.keys import OptionalFormulas

# The variables and the constants, in all their spellings.
_VARIABLE = re.compile(r"[tTyd]|[xz](_?\d+)?|[XYZ]\d*_[tT]|pi|π|u_x[x\d]*")
_SHARED_KEYS = (
    "T",
    "x0",
    "jumps",
    "dimension",
    "parameters",
    "tables",
    "correlation",
    "domain",
    "manufactured",
    "reference",
)


class Unknown(Model):
    """A key at the top of the problem serves where one of these is missing."""

    driver: keys.Formula | None = None
    terminal: keys.Formula | None = None
    solution: keys.Formula | None = None
    drift: OptionalFormulas = None
    diffusion: OptionalFormulas = None
    obstacle: keys.Formula | None = None
    upper_obstacle: keys.Formula | None = None
    boundary: keys.Boundary | None = None
    events: keys.Events = None

    @classmethod
    def advice_on_key(cls, key: str, data: Mapping[str, Any]) -> str | None:
        return "all the unknowns share it, so write it at the top" if key in _SHARED_KEYS else None


def _unknowns(value: Any) -> Any:
    if not isinstance(value, Mapping) or not value:
        example = "{price: {driver: -0.03*y}, xva: {driver: -0.1*y - price}}"
        raise ValueError(f"expected the unknowns by name, as in {example}, not {excerpt(value)}")
    if len(value) > limits.UNKNOWNS:
        raise ValueError(f"has {len(value):,} unknowns, above the limit of {limits.UNKNOWNS:,}")
    for name in value:
        if not is_name(name):
            raise KeyFault(str(name), f"{NOT_A_NAME}, as in regime1")
    # One without keys of its own takes them all from the top.
    return {name: {} if own is None else own for name, own in value.items()}


Unknowns = Annotated[dict[str, Unknown], BeforeValidator(_unknowns)]


def check_names(names: Collection[str], others: Mapping[str, str]) -> None:
    """`others` has the further names of the problem, each with what it is."""
    for name in names:
        meaning = others.get(name)
        if _VARIABLE.fullmatch(name):
            meaning = "a variable"
        elif is_function(name) or vectors.is_reduction(name):
            meaning = "a function"
        elif name.startswith("z_") and name[2:] in names:
            meaning = f"the Z of {name[2:]}"
        if meaning:
            raise KeyFault(("system", name), f"{name!r} is {meaning} already; choose another name")
        if f"z_{name}" in others:
            cause = f"its Z is z_{name}, which is {others[f'z_{name}']} already; choose another name"
            raise KeyFault(("system", name), cause)


def value_name(slot: int) -> str:
    """The input for the value of another unknown. An unknown numbers those that it reads, from 0."""
    return f"w{slot + 1}"


def z_name(slot: int) -> str:
    """The input for its Z. Coordinate k of that is this name with _k."""
    return f"v{slot + 1}"


def trees_of(own: str, others: Sequence[str], has_vectors: bool) -> dict[str, Tree]:
    """What each unknown's name, and that of its Z, stands for in the formulas of one of them."""

    def vector(first: str) -> Tree:
        return Call(vectors.COORDINATE, (first, vectors.EACH)) if has_vectors else first

    trees: dict[str, Tree] = {own: "y", f"z_{own}": vector("z1")}
    for slot, name in enumerate(others):
        trees |= {name: value_name(slot), f"z_{name}": vector(f"{z_name(slot)}_1")}
    return trees
