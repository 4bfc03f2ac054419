"""Formulas for any dimension: the vectors x and z, vector parameters, and reductions over an index.

A tree has no size that grows with d. `x[k]` is a call of COORDINATE on "x1" and the index. A bare `x` has the
index EACH, and so does `sum(v)`. A reduction's arguments are its body, its index, and that index's bounds.
A vector parameter is likewise a call of ENTRY on a `Vector` and the index.
"""

import hashlib
import re
from collections.abc import Mapping
from typing import TypeAlias

from bsdelab import limits
from bsdelab.errors import InputError
from bsdelab.inputs.formulas import Call, Parser, Tree, evaluate, folded, parser_of, read
from bsdelab.inputs.tables.functions import Tabulated
from bsdelab.inputs.tokens import names_in

# In a formula's tree, a call of this name picks one coordinate of a vector.
COORDINATE = "coordinate"
# A call of this name picks one entry of a vector parameter.
ENTRY = "entry"
# This index runs over all coordinates. No user's name can be the same.
EACH = "#"
# Each reduction has the operation that it repeats, and its value over no terms.
REDUCTIONS = {"sum": ("+", 0.0), "prod": ("*", 1.0), "greatest": ("max", None), "least": ("min", None)}
_NAMES = {name: name for name in ("sum", "mean", "prod", "norm", "max", "min")} | {"product": "prod"}
_FROM_ONE = "coordinates count from 1"
Constants: TypeAlias = Mapping[str, float | tuple[float, ...] | Tabulated]


class Vector(str):
    """A vector parameter in a tree. Trees compare and hash it as a short name, whatever its length."""

    __slots__ = ("name", "values")
    name: str
    values: tuple[float, ...]

    def entry(self, index: float) -> float:
        if not (index.is_integer() and 1 <= index <= len(self.values)):
            raise no_such_coordinate(self.name, index, len(self.values))
        return self.values[int(index) - 1]


def as_trees(parameters: Constants) -> dict[str, Tree]:
    """What the name of each parameter stands for in a formula."""
    trees: dict[str, Tree] = {}
    for name, value in parameters.items():
        if isinstance(value, tuple):
            # It begins as no variable and no index does.
            vector = Vector(f"@{name}:{hashlib.sha256(repr(value).encode()).hexdigest()[:16]}")
            vector.name, vector.values = name, value
            trees[name] = Call(ENTRY, (vector, EACH))
        else:
            trees[name] = value
    return trees


def is_reduction(name: str) -> bool:
    return name in _NAMES.values()


def name_in(vector: str) -> str:
    """Of the parameter, from the text of its `Vector`."""
    return vector[1:].partition(":")[0]


def one_number(text: str, constants: Constants) -> float:
    """The value of a formula that may name no vector, such as a date."""
    numbers = {name: value for name, value in constants.items() if not isinstance(value, tuple)}
    if named := (constants.keys() - numbers.keys()) & names_in(text):
        raise InputError(
            f"{min(named)!r} is a vector, and this is one number; give the number a parameter of its own"
        )
    return evaluate(text, numbers)


def parse_vectors(text: str, names: Mapping[str, Tree], aliases: Mapping[str, str], d: int) -> Tree:
    """`names` need not hold x, z, their coordinates or d. The result may be a vector."""
    vectors = {letter: Call(COORDINATE, (f"{letter}1", EACH)) for letter in "xz"}
    parser = parser_of(text, {**vectors, "d": float(d), **names}, aliases, _VectorParser)
    parser.d = d
    return read(parser, text)


def free_indices(tree: Tree) -> set[str]:
    if not isinstance(tree, Call):
        return {tree} if isinstance(tree, str) and tree[0] == EACH else set()
    if tree.function in REDUCTIONS:
        body, index, low, high = tree.arguments
        return free_indices(body) - {index} | free_indices(low) | free_indices(high)
    return set().union(*map(free_indices, tree.arguments))


def is_vector(tree: Tree) -> bool:
    return EACH in free_indices(tree)


def is_constant(tree: Tree) -> bool:
    """Whether it is made of numbers, vector parameters and indices alone."""
    if isinstance(tree, Call):
        return all(map(is_constant, tree.arguments))
    return isinstance(tree, float | Vector) or tree[0] == EACH


def bare_parameters(tree: Tree) -> set[str]:
    """The vector parameters that have no index and are not reduced, and so make the tree a vector."""
    if not (isinstance(tree, Call) and is_vector(tree)):
        return set()
    if isinstance(vector := tree.arguments[0], Vector):
        return {vector.name}
    return set().union(*map(bare_parameters, tree.arguments))


def with_entries(tree: Tree, row: int) -> Tree:
    """The tree with its entry `row` in place of each of the `bare_parameters`."""
    if not (isinstance(tree, Call) and is_vector(tree)):
        return tree
    if isinstance(vector := tree.arguments[0], Vector):
        return vector.entry(float(row))
    arguments = tuple(with_entries(argument, row) for argument in tree.arguments)
    return (
        Call(tree.function, arguments) if tree.function in REDUCTIONS else folded(tree.function, *arguments)
    )


def no_such_coordinate(letter: str, index: float, d: int) -> InputError:
    hint = f"; {_FROM_ONE}" if index == 0 else ""
    # The user has not met the name that stands for the Z of another unknown.
    letter = re.sub(r"^v\d+_$", "z", letter)
    return InputError(f"has {letter}[{index:g}], but an index is a whole number from 1 to d = {d}{hint}")


def too_many_terms(limit: int) -> InputError:
    return InputError(f"its sums and products have more terms than the limit of {limit:,}")


UNWHOLE_BOUND = "the bounds of an index must be whole numbers"
NO_TERMS = "takes max or min over no terms"


def written_out(tree: Tree, d: int, row: int) -> Tree:
    """Over x1..xd and z1..zd, as a user could have typed it. Of a vector, the entry `row`."""
    terms = 0

    def expand(tree: Tree, indices: Mapping[str, float]) -> Tree:
        nonlocal terms
        if not isinstance(tree, Call):
            return indices.get(tree, tree) if isinstance(tree, str) else tree
        if isinstance(vector := tree.arguments[0], Vector):
            index = expand(tree.arguments[1], indices)
            assert isinstance(index, float)
            return vector.entry(index)
        if tree.function == COORDINATE:
            letter, index = str(tree.arguments[0])[:-1], expand(tree.arguments[1], indices)
            assert isinstance(index, float)
            if not (index.is_integer() and 1 <= index <= d):
                raise no_such_coordinate(letter, index, d)
            return f"{letter}{index:.0f}"
        if tree.function not in REDUCTIONS:
            return folded(tree.function, *(expand(argument, indices) for argument in tree.arguments))
        body, name, *bounds = tree.arguments
        low, high = (expand(bound, indices) for bound in bounds)
        if not (isinstance(low, float) and isinstance(high, float) and low % 1 == high % 1 == 0):
            raise InputError(UNWHOLE_BOUND)
        if (terms := terms + max(int(high - low) + 1, 0)) > limits.WRITTEN_TERMS:
            raise too_many_terms(limits.WRITTEN_TERMS)
        parts = [expand(body, {**indices, str(name): float(k)}) for k in range(int(low), int(high) + 1)]
        operation, empty = REDUCTIONS[tree.function]
        if parts:
            return folded(operation, *parts) if parts[1:] else parts[0]
        if empty is None:
            raise InputError(NO_TERMS)
        return empty

    return expand(tree, {EACH: float(row)})


def _is_of_indices(tree: Tree) -> bool:
    if isinstance(tree, Call):
        return tree.function not in REDUCTIONS and all(map(_is_of_indices, tree.arguments))
    return isinstance(tree, float | Vector) or (tree[0] == EACH and tree != EACH)


class _VectorParser(Parser):
    d: int

    def atom(self) -> Tree:
        token = self.next
        if token.kind != "name" or isinstance(self.names.get(token.text), Tabulated):
            return super().atom()
        following, name = self.tokens[self.position + 1].text, token.text.rpartition(".")[2].lower()
        if following == "(" and name in _NAMES:
            return self.reduction(_NAMES[name])
        if following == "[" and token.text in ("x", "z"):
            return self.coordinate(token.text, self.index())
        if following == "[" and token.text in self.names:
            return self.entry(token.text)
        if token.text not in self.names and (match := re.fullmatch(r"([xz])_?([1-9]\d{0,8})", token.text)):
            if int(match[2]) > self.d:
                raise InputError(
                    f"unknown name {token.text!r}: d is {self.d}, so write {match[1]}1 to {match[1]}{self.d}"
                )
            self.position += 1
            return match[1] + match[2]
        return super().atom()

    def index(self) -> Tree:
        """That in the brackets after the name which comes next."""
        self.position += 2
        index = self.whole("an index")
        if self.next.text != "]":
            raise InputError("a '[' is never closed") if self.next.kind == "end" else self.unexpected()
        self.position += 1
        return index

    def entry(self, name: str) -> Tree:
        whole = self.names[name]
        # In d = 1 a vector may have come as an array of one number.
        if self.d == 1 and isinstance(whole, float):
            whole = as_trees({name: (whole,)})[name]
        if isinstance(whole, Call) and whole.function == COORDINATE:
            return self.coordinate(str(whole.arguments[0])[:-1], self.index())
        if not (isinstance(whole, Call) and isinstance(vector := whole.arguments[0], Vector)):
            raise InputError(f"{name} is one number, and has no entries; for a product write {name}*(...)")
        index = self.index()
        return vector.entry(index) if isinstance(index, float) else Call(ENTRY, (vector, index))

    def coordinate(self, letter: str, index: Tree) -> Tree:
        if not isinstance(index, float):
            return Call(COORDINATE, (f"{letter}1", index))
        if not (index.is_integer() and 1 <= index <= self.d):
            raise no_such_coordinate(letter, index, self.d)
        return f"{letter}{index:.0f}"

    def whole(self, what: str) -> Tree:
        if not _is_of_indices(tree := self.comparison()):
            raise InputError(f"{what} may depend on d, on parameters and on indices, and on nothing else")
        return tree

    def second_argument(self) -> str | None:
        """Of the call that begins here: None if it has none, and empty unless it is a name before a comma."""
        depth = 0
        for k, token in enumerate(self.tokens[self.position + 1 :], start=self.position + 1):
            depth += (token.text in ("(", "[")) - (token.text in (")", "]"))
            if depth == 0:
                break
            if depth == 1 and token.text == ",":
                name = self.tokens[k + 1]
                return name.text if name.kind == "name" and self.tokens[k + 2].text == "," else ""
        return None

    def reduction(self, function: str) -> Tree:
        name, outer = self.second_argument(), self.names
        is_known = name in {*outer, *self.aliases} or re.fullmatch(r"[xz]_?\d+|", name or "")
        if function in ("max", "min") and name is not None and is_known:
            return super().atom()
        usage = f"write {function}(v) for a vector v, or {function}(x[k]^2, k, 1, d) over an index"
        if name is not None and is_known:
            raise InputError(
                f"{name!r} has a meaning already; give the index another name" if name else usage
            )
        self.position += 2
        index, bounds = EACH + (name or ""), list[Tree]([1.0, float(self.d)])
        self.names = {**outer, name: index} if name else outer
        body, self.names = self.comparison(), outer
        if name:
            if not self.take(","):
                raise self.unexpected()
            self.position += 1
            for side in range(2):
                if not self.take(","):
                    raise InputError(usage)
                bounds[side] = self.whole("a bound")
        elif not is_vector(body):
            several = f"{function} takes two or more arguments, or one vector"
            raise InputError(several if function in ("max", "min") else f"{function} needs a vector; {usage}")
        if self.next.text == ",":
            raise InputError(usage)
        self.close()
        kind = {"max": "greatest", "min": "least", "prod": "prod"}.get(function, "sum")
        total = Call(kind, (folded("^", body, 2.0) if function == "norm" else body, index, *bounds))
        if function == "mean":
            return folded("/", total, folded("+", bounds[1], folded("*", -1.0, bounds[0]), 1.0))
        return folded("sqrt", total) if function == "norm" else total
