"""The summaries of an equation, read from its formulas.

They are the sums and products over several coordinates that the formulas take functions of; soft versions of
their maxima; the data themselves, with each kink smoothed over what X has still to move; and the coordinates,
where those are few.
"""

import math
from collections.abc import Iterator

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.regression.forward import Forward
from bsdelab.expectations.regression.summaries import (
    DIFFERENCE,
    SIDES,
    Formula,
    Function,
    Linear,
    SoftMaxima,
    Summary,
    When,
    term_of,
)
from bsdelab.inputs import vectors
from bsdelab.inputs.formulas import Call, Tree, folded
from bsdelab.problems.conditions.keys import variables_in
from bsdelab.problems.fields import Field
from bsdelab.problems.functions import key_of
from bsdelab.problems.many.terms import State

# Up to this dimension, each coordinate is a summary.
_FEW = 10
# Reading stops at so many summaries, since the basis has the square of their number.
_MOST = 18
# The speed of a kink's gap is measured on so many states.
_STATES = 64
# tanh of this many times u is close to 2Φ(u) - 1, and far quicker.
_TANH_FOR_NORMAL = 0.85
# A Python function's gradient is sampled at so many states, for the directions in which it varies the most.
_GRADIENTS = 32
# So many of those directions are summaries.
_DIRECTIONS = 2

_ARITHMETIC = ("+", "*", "/", "sum", "prod", vectors.COORDINATE)


def summaries_of(forward: Forward, calls_functions: bool) -> list[Summary]:
    """Unless it `calls_functions`, they can be made again from the formulas alone."""
    equation, found = forward.equation.stated, list[Summary]()
    reader, d = _Reader(forward), equation.d
    scales = np.linalg.norm(reader.noise, axis=1, keepdims=True).T
    found.append(Linear(np.eye(d) if d <= _FEW else np.where(scales > 0, 1 / scales, 0)))
    for own in equation.distinct:
        for path, text in own.spec.formulas():
            is_datum = path[0] in ("terminal", "driver", "obstacle", "upper_obstacle", "events")
            is_datum |= path[0] == "solution" and own.spec.terminal is None
            if is_datum and key_of(path) not in own.callables:
                found += reader.read(own.spec.tree(path, text), is_dated=path[0] == "events")
    if equation.has_function("terminal", "obstacle", "upper_obstacle", "driver") and d > 1:
        found += reader.for_any_function()
    for g in (own.terminal for own in equation.distinct if calls_functions and "terminal" in own.callables):
        found.append(Function(g, equation.T) if d <= _FEW else reader.leading_directions(g))
    counts = np.cumsum([each.count for each in found])
    return [each for each, count in zip(found, counts, strict=True) if count - each.count < _MOST]


class _Reader:
    def __init__(self, forward: Forward) -> None:
        self.equation, self.seen = forward.equation.stated, set[Tree]()
        d, T, generator = self.equation.d, self.equation.T, np.random.default_rng(0)
        self.x = forward.started(T / 2, math.sqrt(T / 2) * generator.standard_normal((d, _STATES)))
        self.noise = forward.noise(T / 2, self.x, generator.standard_normal((d, _STATES)))
        # With the covariance of the jumps, a kink is smoothed where there is no diffusion too.
        for law in forward.laws:
            rates = law.rates(T / 2, self.x)
            sizes = law.size.at(T / 2, self.x, law.drawn(rates, generator.random((3, _STATES)))[0])
            self.noise += np.nan_to_num(
                sizes * np.sqrt(rates * law.mass) * generator.standard_normal(_STATES)
            )

    def read(self, tree: Tree, is_dated: bool) -> Iterator[Summary]:
        for part in _parts_in_x(tree):
            yield from self._inner(part)
            if not _is_affine_in_summaries(part) and self._is_new(Call("whole", (part,))):
                yield Formula(term_of(self._softened(part, {}), self.equation), is_dated)

    def _is_new(self, tree: Tree) -> bool:
        is_new = tree not in self.seen
        self.seen.add(tree)
        return is_new

    def _inner(self, tree: Tree) -> Iterator[Summary]:
        if not (coordinates := _coordinates(tree)):
            return
        if len(coordinates) == 1:
            if self.equation.d > _FEW and self._is_new(name := coordinates.pop()):
                yield Linear(np.eye(1, self.equation.d, int(name[1:]) - 1))
            return
        assert isinstance(tree, Call)
        if _is_index(tree):
            if self._is_new(_without_constants(tree)):
                yield Formula(term_of(self._softened(tree, {}), self.equation))
            return
        varying = [each for each in tree.arguments if _coordinates(each)]
        if tree.function in ("greatest", "least"):
            if self._is_new(tree):
                yield SoftMaxima(tree, self.equation)
        elif tree.function not in vectors.REDUCTIONS:
            if tree.function in SIDES and varying[1:] and self._is_new(Call(tree.function, tuple(varying))):
                yield SoftMaxima(Call(tree.function, tuple(varying)), self.equation)
            for each in varying:
                yield from self._inner(each)

    def _softened(self, tree: Tree, table: dict[str, Array]) -> Tree:
        """With y for the root of the time that is left. `table` has the values of the indices in scope."""
        if not isinstance(tree, Call) or tree.function == vectors.COORDINATE:
            return tree
        if tree.function in vectors.REDUCTIONS:
            body, index, *bounds = tree.arguments
            if not all(isinstance(each, float) for each in bounds):
                return tree
            # The middle term stands for all.
            inner = table | {
                str(index): np.array([sum(each for each in bounds if isinstance(each, float)) // 2])
            }
            return Call(tree.function, (self._softened(body, inner), index, *bounds))
        arguments = tuple(self._softened(each, table) for each in tree.arguments)
        is_kink = tree.function in ("max", "min") and len(arguments) == 2
        if not (is_kink or tree.function in ("step", "sign", "abs")) or not _coordinates(tree):
            return Call(tree.function, arguments)
        gap, sharp = (_less(*each) if is_kink else each[0] for each in (arguments, tree.arguments))
        if not 0 < (speed := self._speed(sharp, table)) < math.inf:
            return Call(tree.function, arguments)
        sign = Call("tanh", (Call("/", (gap, folded("*", speed / _TANH_FOR_NORMAL, "y"))),))
        if tree.function in ("step", "sign"):
            return sign if tree.function == "sign" else folded("*", 0.5, folded("+", 1.0, sign))
        size = folded("*", gap, sign)
        return (
            folded("*", 0.5, folded("+", *arguments, folded("*", float(SIDES[tree.function]), size)))
            if is_kink
            else size
        )

    def _speed(self, gap: Tree, table: dict[str, Array]) -> float:
        """The standard deviation of its change in unit time."""
        term, t = term_of(gap, self.equation, table), self.equation.T / 2
        change = term(State(t, self.x + DIFFERENCE * self.noise)) - term(State(t, self.x))
        return float(np.sqrt(np.nanmean(change**2))) / DIFFERENCE

    def for_any_function(self) -> Iterator[Summary]:
        """What a Python function of many coordinates is often made of."""
        each, d = Call(vectors.COORDINATE, ("x1", vectors.EACH)), float(self.equation.d)
        for kind, body in (("greatest", each), ("least", each), ("sum", Call("^", (each, 2.0)))):
            yield from self._inner(Call(kind, (body, vectors.EACH, 1.0, d)))

    def leading_directions(self, g: Field) -> Linear:
        x, gradients = self.x[:, :_GRADIENTS], np.zeros((self.equation.d, _GRADIENTS))
        _, pull_back = Function(g, self.equation.T).at(When(0, 0, 0), 0, x)
        pull_back(np.ones((1, _GRADIENTS)), gradients)
        return Linear(np.linalg.svd(np.nan_to_num(gradients), full_matrices=False)[0].T[:_DIRECTIONS])


def _less(first: Tree, second: Tree) -> Tree:
    return folded("+", first, folded("*", -1.0, second))


def _coordinates(tree: Tree) -> set[str]:
    """Those that it reads. A vector counts as several."""
    if isinstance(tree, Call) and tree.function == vectors.COORDINATE:
        return {"first", "last"} if tree.arguments[0] == "x1" else set()
    if isinstance(tree, Call):
        return set().union(*map(_coordinates, tree.arguments))
    return {tree} if isinstance(tree, str) and tree[0] == "x" else set()


def _parts_in_x(tree: Tree) -> Iterator[Tree]:
    """Its largest parts that read x, and nothing of the solution."""
    if not _coordinates(tree) or vectors.free_indices(tree):
        return
    if not any(name[0] in "yzuvw" for name in variables_in(tree)):
        yield tree
        return
    assert isinstance(tree, Call)
    for each in tree.arguments:
        yield from _parts_in_x(each)


def _is_index(tree: Tree) -> bool:
    """Whether it is made of functions of single coordinates by sums and products alone."""
    if not isinstance(tree, Call) or len(_coordinates(tree)) < 2 or tree.function in ("sum", "prod"):
        return True
    return tree.function in _ARITHMETIC and all(map(_is_index, tree.arguments))


def _without_constants(tree: Tree) -> Tree:
    """Less what is added to it or multiplies it, so that strikes and weights give no further summary."""
    if isinstance(tree, Call) and tree.function in ("+", "*", "/"):
        varying = [each for each in tree.arguments if _coordinates(each)]
        if len(varying) == 1 and (tree.function != "/" or varying[0] == tree.arguments[0]):
            return _without_constants(varying[0])
    return tree


def _is_affine_in_summaries(tree: Tree) -> bool:
    core = _without_constants(tree)
    if not isinstance(core, Call):
        return True
    if len(_coordinates(core)) < 2:
        return False
    is_extreme = core.function in SIDES and all(
        map(_coordinates, core.arguments[: 1 if core.function in vectors.REDUCTIONS else None])
    )
    return is_extreme or _is_index(core)
