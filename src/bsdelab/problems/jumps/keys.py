"""The key `jumps`, and the names J, U and `integral` in formulas."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator

from bsdelab import limits
from bsdelab.inputs.documents import KeyFault, Model, advice_from
from bsdelab.inputs.formulas import INTEGRAL, Call, Tree
from bsdelab.inputs.tokens import names_in
from bsdelab.inputs.yaml_tree import KeyPath
from bsdelab.problems.conditions.keys import Formula, variables_in
from bsdelab.problems.forward.keys import Formulas

# The input that stands for the mark J.
MARK = "j1"
# That for U, the jump of Y.
CHANGE = "j2"
# For each key of a source: the first letters of the variables that it may have, and what is said of any
# other.
_VARIABLES = {
    "size": ("txj", "is a formula in t, x and J alone"),
    "rate": ("tx", "is a formula in t and x alone"),
    "density": ("j", "is a formula in J alone; let the size depend on t or x, or put a factor in rate"),
}
_OTHER_NAMES = {
    "intensity lambda λ lam": "write rate",
    "pdf levy measure nu ν distribution law": "write density, a formula in the mark J",
    "amplitude jump x gamma": "write size, by which X moves",
    "mean mu sigma std delta": "the law of the mark J goes into density, as in norm.pdf((J + 0.1)/0.2)/0.2",
    "compensated": "jumps always are. To undo that, add the mean of the jumps to the drift",
}


class Source(Model):
    """X moves by `size`, at the intensity rate × density(J) dJ."""

    size: Formulas
    rate: Formula = "1"
    density: Formula | None = None

    @classmethod
    def advice_on_key(cls, key: str, data: Mapping[str, Any]) -> str | None:
        return advice_from(_OTHER_NAMES, key)


def _sources(value: Any) -> Any:
    sources = list(value) if isinstance(value, list | tuple) else [value]
    if len(sources) > limits.JUMP_SOURCES:
        raise ValueError(f"has {len(sources):,} sources, above the limit of {limits.JUMP_SOURCES}")
    return None if value is None else sources or None


Jumps = Annotated[tuple[Source, ...] | None, BeforeValidator(_sources)]


def size_formulas(k: int, source: Source, d: int) -> list[tuple[KeyPath, str]]:
    """One for each coordinate, or one that is a vector."""
    path, size = ("jumps", k, "size"), source.size
    if isinstance(size, str):
        return [(path, size)]
    if len(size) != d or not all(isinstance(each, str) for each in size):
        raise KeyFault(
            path, f"needs one formula for each of the d = {d} coordinates, or a vector such as x*J"
        )
    return [((*path, axis), text) for axis, text in enumerate(size)]


def jump_formulas(sources: Sequence[Source], d: int) -> Iterator[tuple[KeyPath, str]]:
    for k, source in enumerate(sources):
        yield from size_formulas(k, source, d)
        yield ("jumps", k, "rate"), source.rate
        if source.density is not None:
            yield ("jumps", k, "density"), source.density


def check_sources(sources: Sequence[Source], d: int, dimension: int | None, driver: str) -> None:
    for k, source in enumerate(sources):
        for path, text in size_formulas(k, source, d):
            if source.density is None and "J" in names_in(text):
                raise KeyFault(path, "has the mark J, which needs a density")
            if d > 1 and len(path) == 3 and dimension is None and "x" not in names_in(text):
                cause = f"needs a list of d = {d} formulas, with 0 for a coordinate that does not jump"
                raise KeyFault(path, cause)
        if source.density is None and "J" in names_in(driver):
            raise KeyFault("driver", f"has the mark J, which jumps[{k}] lacks, since it has no density")


def check_variables(path: KeyPath, tree: Tree) -> None:
    """Raise if J, U or an integral stands where it has no meaning."""
    if path[0] == "driver":
        outer, bodies = split_integrals(tree)
        if {MARK, CHANGE} & variables_in(outer):
            raise KeyFault(path, "J and U have a meaning only inside integral(...)")
        if any(split_integrals(body)[1] for body in bodies):
            raise KeyFault(path, "an integral cannot stand inside another")
        return
    used = variables_in(tree)
    if CHANGE in used or split_integrals(tree)[1]:
        raise KeyFault(path, "only the driver may have U and integral(...)")
    if path[0] == "jumps":
        letters, cause = _VARIABLES[str(path[2])]
        if any(name[0].isalpha() and name[0] not in letters for name in used):
            raise KeyFault(path, cause)
    elif MARK in used:
        raise KeyFault(path, "the mark J has a meaning only in jumps, and inside integral(...)")


def integral_name(k: int) -> str:
    return f"i{k + 1}"


def split_integrals(tree: Tree) -> tuple[Tree, list[Tree]]:
    """The tree with an input for each distinct integral, and what those integrate."""
    bodies: list[Tree] = []

    def outer(part: Tree) -> Tree:
        if not isinstance(part, Call):
            return part
        if part.function != INTEGRAL:
            return Call(part.function, tuple(map(outer, part.arguments)))
        if part.arguments[0] not in bodies:
            bodies.append(part.arguments[0])
        return integral_name(bodies.index(part.arguments[0]))

    return outer(tree), bodies
