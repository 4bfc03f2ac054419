"""Fields of many coordinates. They work through the points in blocks, and copy neither x nor z whole."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.inputs import vectors
from bsdelab.inputs.formulas import Call, Tree
from bsdelab.problems.fields import Blame, CallableField, Field, Stage, Switched, letters_of
from bsdelab.problems.formulas.field import FormulaField
from bsdelab.problems.formulas.symbolic import variables
from bsdelab.problems.many import calculus
from bsdelab.problems.many.terms import Leaf, State, Term, Variable, evaluated


def flat_state(
    t: float, x: Points, y: Any = None, z: Any = None, **inputs: Any
) -> tuple[State, tuple[int, ...]]:
    """With the points along one axis; and the shape that they had. x may be empty, where nothing reads it."""
    shape = np.shape(x[0] if len(x) else y)

    def flat(parts: Points | None) -> Any:
        if parts is None or not len(parts):
            return None
        if isinstance(parts, np.ndarray) and parts.ndim == 1:
            parts = np.broadcast_to(parts.reshape(-1, *[1] * len(shape)), (len(parts), *shape))
        elif not isinstance(parts, np.ndarray) or parts.shape[1:] != shape:
            parts = np.array([np.broadcast_to(part, shape) for part in parts])
        return parts.reshape(len(parts), -1)

    def flat_values(values: Any) -> Any:
        return None if values is None else np.broadcast_to(values, shape).ravel()

    others = {name: flat(each) for name, each in inputs.items() if name[0] == "v"}
    others |= {name: flat_values(each) for name, each in inputs.items() if name[0] in "wj"}
    return State(t, flat(x), flat_values(y), flat(z), others), shape


def in_blocks(function: Callable[[State], Array], state: State, width: int) -> Array:
    """`function` gives a last axis along the points, and holds `width` numbers for each."""
    count, found = next(part.shape[-1] for part in state[1:4] if part is not None), None
    for columns, block in state.blocks(width):
        values = function(block)
        found = np.empty((*np.shape(values)[:-1], count)) if found is None else found
        found[..., columns] = values
    return np.empty(0) if found is None else found


def blockwise(function: Callable[..., Array], d: int, blame: Blame) -> CallableField:
    """`function` takes (t, x, y, z) on a block of points."""

    def evaluate(t: float, x: Points, y: Any, z: Any) -> Array:
        state, shape = flat_state(t, x, y, z)
        return in_blocks(lambda block: function(*block[:4]), state, d).reshape(shape)

    return CallableField(evaluate, blame)


class ReducedField(Field):
    """An expression of the leaves of a term: its own, or a derivative or a part of that."""

    is_formula = True

    def __init__(self, term: Term, d: int, outer: FormulaField | None = None) -> None:
        self.term, self.d, self.outer = term, d, outer or term.field
        self.blame, self.constant = self.outer.blame, self.outer.constant
        self.operations = self.outer.operations
        self._used = {int(name[1:]) - 1 for name in variables(self.outer.expression) if name[0] == "x"}
        self._letters = letters_of(letter for i in self._used for letter in term.leaves[i].letters)
        self.reads_others = self.depends_on("vwj")

    def depends_on(self, letters: str) -> bool:
        return not self._letters.isdisjoint(letters)

    @cached_property
    def is_affine(self) -> bool:
        return _degree(self.term.tree) <= 1

    def at(self, t: Any, x: Points) -> Stage:
        return self._stage([self.outer], t, x)

    def with_slope_at(self, t: Any, x: Points) -> Stage:
        if isinstance(slope := self.derivative("y"), ReducedField):
            return self._stage([self.outer, slope.outer], t, x)
        return super().with_slope_at(t, x)

    def _stage(self, outers: list[FormulaField], t: float, x: Points) -> Stage:
        """A reduction is taken again only for another z, unless it has y."""
        values: list[Any] = [None] * len(self.term.leaves)
        last_z = None

        def evaluate(y: Any, z: Any, **inputs: Array) -> tuple[Any, ...]:
            nonlocal last_z
            read = {name: each for name, each in inputs.items() if self.depends_on(name[0])}
            state, shape = flat_state(t, x, y, z if self.depends_on("z") else None, **read)
            for i in self._used:
                leaf = self.term.leaves[i]
                has_changed = {*leaf.letters} & {*"yvwj"} or ("z" in leaf.letters and z is not last_z)
                if values[i] is None or has_changed:
                    values[i] = self._whole(leaf, state)
            last_z, count = z, int(np.prod(shape))
            flat = {name: each.ravel() for name, each in inputs.items() if name[0] not in "vwj"}
            found = (evaluated(each, values, **flat) for each in outers)
            return tuple(np.broadcast_to(each, (1, count)).reshape(shape) for each in found)

        return evaluate

    def with_switches_as_inputs(self, with_kinks: bool) -> Switched:
        return self.outer.switched(with_kinks, partial(ReducedField, self.term, self.d))

    def _whole(self, leaf: Leaf, state: State) -> Array:
        return leaf(state) if isinstance(leaf, Variable) else in_blocks(leaf, state, self.term.width)

    def gradient(self, t: float, x: Points) -> Array:
        """In x, of a function of t and x that is its whole term."""
        state, shape = flat_state(t, x)
        found = in_blocks(
            lambda block: calculus.gradient(self.term, block), state, max(self.term.width, self.d)
        )
        return found.reshape(self.d, *shape)

    def gradient_in_z(self, t: float, x: Points, y: Array, z: Array) -> Array:
        if self.outer is not self.term.field:
            return super().gradient_in_z(t, x, y, z)
        return calculus.gradient(self.term, flat_state(t, x, y, z)[0], "z")

    def derivative(self, variable: str) -> Field:
        if variable[0] == "x" and self.outer is self.term.field and not self.depends_on("yz"):
            return CallableField(lambda t, x, y, z: self.gradient(t, x)[int(variable[1:]) - 1], self.blame)
        leaves = [i for i in self._used if variable[0] in self.term.leaves[i].letters]
        if not leaves:
            return ReducedField(self.term, self.d, self.outer.derivative("y"))
        if variable in ("t", "y") and not leaves[1:] and isinstance(self.term.leaves[leaves[0]], Variable):
            return ReducedField(self.term, self.d, self.outer.derivative(f"x{leaves[0] + 1}"))
        return super().derivative(variable)

    @cached_property
    def switches(self) -> tuple[Field, ...]:
        """Of the many inside a reduction, the first row's stand for all."""
        own = [ReducedField(self.term, self.d, gap) for gap in _gaps(self.outer)]
        inner = (each for each in self.term.reductions if self.term.leaves.index(each) in self._used)
        return (*own, *(gap for each in inner for gap in _inner_gaps(each.body, each.kind, self.d)))


def _degree(tree: Tree) -> int:
    """In y and z; 2 stands for anything that is not affine."""
    if not isinstance(tree, Call):
        return int(isinstance(tree, str) and tree[0] in "yzvw")
    degrees = [_degree(argument) for argument in tree.arguments]
    if tree.function in ("+", "sum", vectors.COORDINATE) or (tree.function == "/" and not degrees[1]):
        return max(degrees)
    return sum(degrees) if tree.function == "*" else 2 * any(degrees)


def _gaps(field: FormulaField) -> list[FormulaField]:
    return [gap for gap in field.switches if isinstance(gap, FormulaField)]


def _inner_gaps(term: Term, kind: str, d: int) -> Iterator[Field]:
    def rows(field: FormulaField, state: State) -> Array:
        values = evaluated(field, [leaf(state) for leaf in term.leaves])
        return np.broadcast_to(values, (term.rows, values.shape[-1] if values.ndim else 1))

    for gap in _gaps(term.field) if term.rows else ():
        leaves = {term.leaves[int(name[1:]) - 1] for name in variables(gap.expression)}
        letters = "".join(leaf.letters for leaf in leaves)
        if letters == "t" and len(leaves) == 1:
            yield ReducedField(term, d, gap)
        elif letters:
            yield _Gap(lambda state, gap=gap: rows(gap, state)[0], letters, term)  # type: ignore[misc]
    if kind in ("greatest", "least") and term.rows > 1 and term.letters:
        yield _Gap(lambda state: np.subtract(*rows(term.field, state)[:2]), term.letters, term)
    for each in term.reductions:
        yield from _inner_gaps(each.body, each.kind, d)


class _Gap(Field):
    def __init__(self, function: Callable[[State], Array], letters: str, term: Term) -> None:
        self.function, self.width, self.blame = function, term.width, term.field.blame
        # One that varies with an index has no single time at which it switches.
        self.letters = letters_of(letters) if set(letters) != {"t"} else {"t", "x"}
        self.reads_others = self.depends_on("vwj")

    def at(self, t: Any, x: Points) -> Stage:
        def evaluate(y: Any, z: Any, **inputs: Array) -> tuple[Array]:
            state, shape = flat_state(t, x, y, z, **inputs)
            return (in_blocks(self.function, state, self.width).reshape(shape),)

        return evaluate

    def depends_on(self, letters: str) -> bool:
        return not self.letters.isdisjoint(letters)
