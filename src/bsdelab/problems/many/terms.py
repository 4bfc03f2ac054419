"""A formula as a short expression of leaves: variables, rows of x or z, and reductions of further terms.

A term has a row for each value of the indices that it runs over, and a column for each point. Symbolic work
is done on the expression alone, so it does not grow with d.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from bsdelab import limits
from bsdelab.arrays import Array
from bsdelab.errors import InputError
from bsdelab.inputs import vectors
from bsdelab.inputs.formulas import Call, Tree
from bsdelab.problems.fields import Blame
from bsdelab.problems.formulas.field import FormulaField
from bsdelab.problems.formulas.symbolic import to_sympy

# So many numbers are worked on at once: they stay in the processor's cache.
_BLOCK = 100_000
_UFUNCS: dict[str, np.ufunc] = {
    "sum": np.add,
    "prod": np.multiply,
    "greatest": np.maximum,
    "least": np.minimum,
}
_LEAVES = (vectors.COORDINATE, vectors.ENTRY, *vectors.REDUCTIONS)
# For each index in scope, its value in each row.
Table: TypeAlias = Mapping[str, Array]


class State(NamedTuple):
    """x and z are shaped (d, points), and y (points,). What a term does not read may be None."""

    t: float
    x: Array
    y: Array | None = None
    z: Array | None = None
    # The other unknowns' values and Z, and the mark of a jump, by the names of their inputs.
    others: Mapping[str, Array] = {}

    def blocks(self, rows: int) -> Iterator[tuple[slice, "State"]]:
        """For a term that holds so many numbers a point."""
        count = next(part.shape[-1] for part in self[1:4] if part is not None)
        width = max(_BLOCK // rows, 1)
        for start in range(0, count, width):
            columns = slice(start, start + width)
            parts = (None if part is None else part[..., columns] for part in self[1:4])
            others = {name: values[..., columns] for name, values in self.others.items()}
            yield columns, State(self.t, *parts, others=others)  # type: ignore[arg-type, misc]


@dataclass(frozen=True, eq=False)
class Variable:
    """t or y; or, with `rows`, coordinates of x or z. With a `name`, those of another unknown."""

    letters: str
    rows: int | slice | Array | None = None
    name: str = ""

    def __call__(self, state: State) -> Array:
        whole: Array = state.others[self.name] if self.name else getattr(state, self.letters)
        return np.asarray(whole, dtype=float) if self.rows is None else whole[self.rows]


@dataclass(frozen=True, eq=False)
class Index:
    """A constant in each row: an index, or an entry of a vector parameter."""

    values: Array
    letters = ""

    def __call__(self, state: State) -> Array:
        return self.values


class Reduction:
    """`parents` holds the outer row of each row of the body; None if the result is the same in all."""

    def __init__(self, tree: Call, table: Table, d: int, blame: Blame) -> None:
        body, name, *bounds = tree.arguments
        self.kind, self.empty = tree.function, vectors.REDUCTIONS[tree.function][1]
        table = {index: table[index] for index in vectors.free_indices(tree)}
        low, high = (numbers_of(bound, table, blame) for bound in bounds)
        if (low % 1).any() or (high % 1).any():
            raise InputError(vectors.UNWHOLE_BOUND)
        if np.maximum(high - low + 1, 0).sum() > limits.TERMS:
            raise vectors.too_many_terms(limits.TERMS)
        self.counts = np.maximum(high - low + 1, 0).astype(int)
        if self.empty is None and not self.counts.all():
            raise InputError(vectors.NO_TERMS)
        parents = np.repeat(np.arange(len(low)), self.counts)
        self.starts, self.parents = np.cumsum(self.counts) - self.counts, parents if table else None
        own = np.arange(len(parents)) + (low - self.starts)[parents]
        inner = {index: values[parents] for index, values in table.items()} | {str(name): own}
        self.body = Term(body, inner, d, blame)
        self.letters = self.body.letters

    def __call__(self, state: State) -> Array:
        return self.of(self.body(state))

    def of(self, terms: Array) -> Array:
        terms = np.broadcast_to(terms, (self.body.rows, np.shape(terms)[-1] if np.ndim(terms) else 1))
        if self.parents is None:
            return np.asarray(_UFUNCS[self.kind].reduce(terms, axis=0))
        values, filled = np.full((len(self.counts), terms.shape[1]), self.empty or 0.0), self.counts > 0
        values[filled] = _UFUNCS[self.kind].reduceat(terms, self.starts[filled], axis=0)
        return values


Leaf: TypeAlias = Variable | Index | Reduction


class Term:
    """`field` is the expression, whose coordinates x1, x2, ... are the `leaves`."""

    def __init__(self, tree: Tree, table: Table, d: int, blame: Blame) -> None:
        self.tree = tree
        self.rows, self.leaves, names = _rows(table), list[Leaf](), dict[Tree, str]()

        def leaf(tree: Tree) -> Leaf:
            if isinstance(tree, str):
                if tree in table:
                    return Index(table[tree][:, None])
                if tree[0] == "u":
                    raise InputError(f"may have derivatives of u only up to d = {limits.GRID_DIMENSION}")
                if tree[0] in "vwj":
                    name, _, coordinate = tree.partition("_")
                    return Variable(tree[0], int(coordinate) - 1 if coordinate else None, name)
                return Variable(tree[0], int(tree[1:]) - 1 if tree[1:] else None)
            assert isinstance(tree, Call)
            if tree.function in vectors.REDUCTIONS:
                return Reduction(tree, table, d, blame)
            whole, indices = tree.arguments[0], numbers_of(tree.arguments[1], table, blame)
            if isinstance(whole, vectors.Vector):
                return Index(
                    np.array(whole.values)[_coordinates(whole.name, indices, len(whole.values)), None]
                )
            letter, name = str(whole)[0], str(whole).rpartition("_")[0]
            return Variable(letter, _coordinates("z" if name else letter, indices, d), name)

        def over_leaves(tree: Tree) -> Tree:
            if isinstance(tree, float):
                return tree
            if isinstance(tree, Call) and tree.function not in _LEAVES:
                return Call(tree.function, tuple(map(over_leaves, tree.arguments)))
            if tree not in names:
                self.leaves.append(leaf(tree))
                names[tree] = f"x{len(self.leaves)}"
            return names[tree]

        self.field = FormulaField(to_sympy(over_leaves(tree)), blame)
        self.letters: str = "".join({letter for each in self.leaves for letter in each.letters})
        self.reductions = [each for each in self.leaves if isinstance(each, Reduction)]
        # The most numbers that it holds for a point.
        self.width: int = max([self.rows, 1, *(each.body.width for each in self.reductions)])

    def __call__(self, state: State) -> Array:
        return evaluated(self.field, [leaf(state) for leaf in self.leaves])


def evaluated(field: FormulaField, leaves: list[Array], **inputs: Array) -> Array:
    return np.asarray(field.at(0.0, leaves)(None, None, **inputs)[0])


def _rows(table: Table) -> int:
    return len(next(iter(table.values()))) if table else 1


def numbers_of(tree: Tree, table: Table, blame: Blame) -> Array:
    """A formula of the indices and the vector parameters, in each row."""
    if not isinstance(tree, Call):
        return table[tree] if isinstance(tree, str) else np.full(_rows(table), tree)
    with np.errstate(all="ignore"):
        values = Term(tree, table, 0, blame)(State(0.0, np.empty(0)))
    return np.broadcast_to(values, (_rows(table), 1))[:, 0]


def _coordinates(letter: str, indices: Array, d: int) -> slice | Array:
    """From 0. A slice where it can be, which copies nothing."""
    if (faulty := ~((indices % 1 == 0) & (indices >= 1) & (indices <= d))).any():
        raise vectors.no_such_coordinate(letter, indices[faulty][0], d)
    rows = indices.astype(int) - 1
    return slice(rows[0], rows[-1] + 1) if len(rows) and (np.diff(rows) == 1).all() else rows
