"""A source's size on paths, in all coordinates at once, and its integral over the marks.

The integral is needed on every step of every path. So it is taken inside sums and products, down to the parts
that have J. Where those are free of x, as in x*(exp(J) - 1), it costs no more than the size itself.
"""

import operator
from collections.abc import Callable, Iterator
from functools import partial, reduce

import numpy as np

from bsdelab import limits
from bsdelab.arrays import Array, Mask
from bsdelab.inputs import vectors
from bsdelab.inputs.formulas import Call, Tree
from bsdelab.problems.conditions.keys import variables_in
from bsdelab.problems.fields import Blame
from bsdelab.problems.jumps.keys import MARK, size_formulas
from bsdelab.problems.jumps.marks import Rule
from bsdelab.problems.jumps.source import TIMES, without_far_faults
from bsdelab.problems.many.terms import State, Term
from bsdelab.problems.spec import ProblemSpec

# Where a part has both x and J, marks that have less than this share of the greatest weight are left out.
_NEGLIGIBLE = 1e-18
# If such a part has no kink, Gauss's rules for the density are tried in their place, with so many points.
_GAUSS_POINTS = (4, 8, 16)
# A shorter rule must agree with all the marks to this share of the mean length of the jumps.
_AGREEMENT = 1e-9
# The two rules are compared at these multiples of x0, or of 1 where that is 0.
_MULTIPLES = np.array([-3.0, -1.0, 0.1, 0.5, 1.0, 2.0, 5.0])

Integral = Callable[[float, Array], Array]


def _has(tree: Tree, letter: str) -> bool:
    return any(name[0] == letter for name in variables_in(tree))


def _is_proportional(tree: Tree, own: list[Tree]) -> bool:
    """Whether it is one of these names of a coordinate, times what is free of x."""
    if tree in own or not isinstance(tree, Call):
        return tree in own
    in_x = [each for each in tree.arguments if _has(each, "x")]
    shapes = {"+": in_x == list(tree.arguments), "*": len(in_x) == 1, "/": in_x == list(tree.arguments[:1])}
    return shapes.get(tree.function, False) and all(_is_proportional(each, own) for each in in_x)


class Size:
    """States are shaped (d, paths)."""

    def __init__(self, spec: ProblemSpec, k: int, blame: Blame) -> None:
        assert spec.jumps is not None
        d, formulas = spec.d, size_formulas(k, spec.jumps[k], spec.d)
        self.d, self.T, self.blame = d, spec.T, blame
        self._states = np.outer([each or 1 for each in spec.start], _MULTIPLES)
        if len(formulas) == 1 and d > limits.GRID_DIMENSION:
            parts = [(np.arange(d), spec.tree(*formulas[0]))]
        else:
            parts = [(np.array([i]), spec.tree(*formulas[i % len(formulas)], i + 1)) for i in range(d)]
        # The coordinates that each formula moves.
        self.terms = [(rows, self._term(rows, tree)) for rows, tree in parts if tree != 0]
        # How many marks the `integral` reads on each path, for the parts that have both x and J.
        self.marks_a_path = 0

    def _term(self, rows: Array, tree: Tree) -> Term:
        return Term(tree, {vectors.EACH: rows + 1.0}, self.d, self.blame)

    def at(self, t: float, x: Array, marks: Array) -> Array:
        """Each path has its own mark."""
        found = np.zeros(x.shape)
        for rows, term in self.terms:
            found[rows] = term(State(t, x, others={MARK: marks}))
        return found

    def commutes_with(self, geometric: Mask) -> bool:
        """Whether it multiplies the geometric coordinates, and shifts the others, by what J alone says."""
        for rows, term in self.terms:
            own: list[Tree] = [Call(vectors.COORDINATE, ("x1", vectors.EACH))]
            own += [f"x{rows[0] + 1}"] if len(rows) == 1 else []
            multiplies = geometric[rows].all() and _is_proportional(term.tree, own)
            shifts = not (geometric[rows].any() or _has(term.tree, "x"))
            if _has(term.tree, "t") or not (multiplies or shifts):
                return False
        return True

    def integral(self, rule: Rule) -> Integral:
        """(t, x) ↦ ∫ size ν(dJ)."""
        parts = [(rows, self._integral(rows, term.tree, rule)) for rows, term in self.terms]

        def whole(t: float, x: Array) -> Array:
            found = np.zeros(x.shape)
            for rows, part in parts:
                found[rows] = part(t, x)
            return found

        return whole

    def _integral(self, rows: Array, tree: Tree, rule: Rule) -> Integral:
        if not _has(tree, "j"):
            term, mass = self._term(rows, tree), rule.weights.sum()
            return lambda t, x: mass * term(State(t, x))
        if not _has(tree, "x"):
            over_marks = partial(_over_marks, self._term(rows, tree), rule)
            steady = None if _has(tree, "t") else over_marks(0.0, np.empty(0))
            return lambda t, x: over_marks(t, x) if steady is None else steady
        assert isinstance(tree, Call)
        if tree.function == "+":
            parts = [self._integral(rows, each, rule) for each in tree.arguments]
            return lambda t, x: reduce(operator.add, (part(t, x) for part in parts))
        first, *others = [each for each in tree.arguments if _has(each, "j")]
        if not others and (tree.function == "*" or (tree.function == "/" and first == tree.arguments[0])):
            rest = Call(tree.function, tuple(1.0 if each == first else each for each in tree.arguments))
            factor, inner = self._term(rows, rest), self._integral(rows, first, rule)
            return lambda t, x: factor(State(t, x)) * inner(t, x)
        term = self._term(rows, tree)
        shortest = self._shortest(
            term, Rule(*np.array(rule)[:, rule.weights > _NEGLIGIBLE * rule.weights.max()])
        )
        self.marks_a_path += len(shortest.marks)
        return lambda t, x: reduce(operator.add, _summands(term, shortest, t, x))

    def _shortest(self, term: Term, rule: Rule) -> Rule:
        """That which gives the same integral of the term."""

        def summands(rule: Rule) -> Array:
            return np.array([list(_summands(term, rule, share * self.T, self._states)) for share in TIMES])

        if term.field.switches or len(rule.marks) <= _GAUSS_POINTS[-1]:
            return rule
        whole = summands(rule)
        allowed = _AGREEMENT * np.abs(whole).sum(axis=1)
        for shorter in (_gauss_rule(rule, points) for points in _GAUSS_POINTS):
            agrees = np.abs(summands(shorter).sum(axis=1) - whole.sum(axis=1)) <= allowed
            if agrees.any() and (agrees | np.isnan(allowed)).all():
                return shorter
        return rule


def _summands(term: Term, rule: Rule, t: float, x: Array) -> Iterator[Array]:
    return (weight * term(State(t, x, others={MARK: mark})) for mark, weight in zip(*rule, strict=True))


def _gauss_rule(rule: Rule, points: int) -> Rule:
    """For the measure that the rule stands for: Lanczos's method, and then that of Golub and Welsch."""
    mass = rule.weights.sum()
    basis = np.sqrt(rule.weights / mass)[:, None]
    for _ in range(points - 1):
        basis = np.linalg.qr(np.column_stack([basis, rule.marks * basis[:, -1]]))[0]
    marks, eigenvectors = np.linalg.eigh(basis.T @ (rule.marks[:, None] * basis))
    return Rule(marks, mass * eigenvectors[0] ** 2)


def _over_marks(term: Term, rule: Rule, t: float, x: Array) -> Array:
    """For a term that is free of x. Shaped (rows, 1)."""
    values = np.atleast_2d(term(State(t, x, others={MARK: rule.marks})))
    return np.asarray(without_far_faults(values, rule.weights) @ rule.weights[:, None])
