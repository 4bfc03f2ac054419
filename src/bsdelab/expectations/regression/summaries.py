"""A few functions of x, of which the solution is taken to be a function."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.errors import InputError
from bsdelab.inputs import vectors
from bsdelab.inputs.formulas import Call, Tree
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import Field
from bsdelab.problems.many import calculus
from bsdelab.problems.many.terms import State, Table, Term

# The widest soft maximum is so many times as wide as its terms have still to move. Each next is half as wide.
_WIDEST = 2.0
# There are so many of them.
_SOFT_MAXIMA = 4
# A term's weight in the widest is at least e to this power, which keeps its powers clear of underflow.
_LEAST_EXPONENT = -40.0
# A change along the noise is taken over this share of it, which is clear of round-off and of curvature.
DIFFERENCE = 1e-5
# A Python function's gradient is a difference over this share of x's size.
_RELATIVE_STEP = 1e-6
# Within this share of T, a time counts as a date or as a level's own. The steps keep a little clear of dates.
NEAR_IN_TIME = 1e-9

# The functions that take the greatest or the least of their arguments.
SIDES = {"max": 1, "greatest": 1, "min": -1, "least": -1}

# (slopes, gradient): adds to the gradient in x that of the sum of the values, each times its slope.
Pullback = Callable[[Array, Array], None]


class When(NamedTuple):
    t: float
    # The roots of the times that are left until T, and until the next date.
    to_end: float
    to_date: float


def when_at(t: float, dates: Sequence[float], T: float) -> When:
    following = next((date for date in dates if date > t + NEAR_IN_TIME * T), T)
    return When(t, math.sqrt(T - t), math.sqrt(following - t))


class Summary(ABC):
    count = 1

    def width(self, when: When, x: Array, noise: Array) -> float:
        """What it needs to know of the cloud at one time. `noise` is σ times a standard normal vector."""
        return 0.0

    @abstractmethod
    def at(self, when: When, width: float, x: Array) -> tuple[Array, Pullback]:
        """The values are shaped (count, paths)."""

    @abstractmethod
    def record(self) -> dict[str, Any]:
        """For a run file, which `summary_from` reads."""


class Linear(Summary):
    def __init__(self, matrix: Array) -> None:
        self.matrix, self.count = matrix, len(matrix)

    def at(self, when: When, width: float, x: Array) -> tuple[Array, Pullback]:
        def pull_back(slopes: Array, gradient: Array) -> None:
            gradient += self.matrix.T @ slopes if self.count > 1 else self.matrix.T * slopes

        return self.matrix @ x, pull_back

    def record(self) -> dict[str, Any]:
        return {"kind": "linear", "matrix": self.matrix.tolist()}


class Formula(Summary):
    """Its term reads y for the root of the time that is left: until the next date, if it `is_dated`."""

    def __init__(self, term: Term, is_dated: bool = False) -> None:
        self.term, self.is_dated = term, is_dated

    def at(self, when: When, width: float, x: Array) -> tuple[Array, Pullback]:
        state = State(when.t, x, np.array(when.to_date if self.is_dated else when.to_end))

        def pull_back(slopes: Array, gradient: Array) -> None:
            calculus.add_gradient(self.term, state, slopes, gradient)

        return np.broadcast_to(self.term(state), (1, x.shape[1])), pull_back

    def record(self) -> dict[str, Any]:
        return {"kind": "formula", "tree": self.term.tree, "is_dated": self.is_dated}


class Function(Summary):
    """A Python function of x."""

    def __init__(self, field: Field, T: float) -> None:
        self.field, self.T = field, T

    def at(self, when: When, width: float, x: Array) -> tuple[Array, Pullback]:
        values = self.field(self.T, x)

        def pull_back(slopes: Array, gradient: Array) -> None:
            for k, step in enumerate(_RELATIVE_STEP * (np.abs(x).mean(axis=1) + 1e-100)):
                shifted = x.copy()
                shifted[k] += step
                gradient[k] += slopes[0] * (self.field(self.T, shifted) - values) / step

        return values[None], pull_back

    def record(self) -> dict[str, Any]:
        return {"kind": "function"}


class SoftMaxima(Summary):
    """Of a term that is a maximum or a minimum of some rows: ±w log Σ exp(±row/w), for several widths w."""

    count = _SOFT_MAXIMA

    def __init__(self, tree: Call, equation: Equation) -> None:
        self.tree, self.side = tree, SIDES[tree.function]
        if tree.function in vectors.REDUCTIONS:
            self.terms = [term_of(tree, equation).reductions[0].body]
        else:
            self.terms = [term_of(each, equation) for each in tree.arguments]

    def record(self) -> dict[str, Any]:
        return {"kind": "maxima", "tree": self.tree}

    def _rows(self, state: State) -> Array:
        rows = [np.broadcast_to(term(state), (term.rows, state.x.shape[1])) for term in self.terms]
        return np.concatenate(rows) if rows[1:] else rows[0]

    def width(self, when: When, x: Array, noise: Array) -> float:
        """What all the rows do together does not change which is the greatest."""
        changes = (
            self._rows(State(when.t, x + DIFFERENCE * noise)) - self._rows(State(when.t, x))
        ) / DIFFERENCE
        spread = float(np.nanmean(changes.std(axis=0, ddof=1) if len(changes) > 1 else np.abs(changes)))
        return _WIDEST * when.to_end * (spread or float(np.abs(changes).mean())) + 1e-100

    def at(self, when: When, width: float, x: Array) -> tuple[Array, Pullback]:
        rows = self._rows(state := State(when.t, x))
        top = rows.max(axis=0) if self.side == 1 else rows.min(axis=0)
        exponents = rows - top
        exponents *= self.side / width
        weights = [np.exp(np.maximum(exponents, _LEAST_EXPONENT, out=exponents), out=exponents)]
        for _ in range(self.count - 1):
            weights.append(np.square(weights[-1]))
        totals = np.array([each.sum(axis=0) for each in weights])

        def pull_back(slopes: Array, gradient: Array) -> None:
            factors = slopes / totals
            shares = weights[0] * factors[0]
            for each, factor in zip(weights[1:], factors[1:], strict=True):
                shares += each * factor
            parts = np.split(shares, np.cumsum([term.rows for term in self.terms[:-1]]))
            for term, part in zip(self.terms, parts, strict=True):
                calculus.add_gradient(term, state, part, gradient)

        return top + self.side * width / 2 ** np.c_[: self.count] * np.log(totals), pull_back


def term_of(tree: Tree, equation: Equation, table: Table | None = None) -> Term:
    return Term(tree, table or {}, equation.d, equation.terminal.blame)


def summary_from(record: dict[str, Any], equation: Equation) -> Summary:
    whole = vectors.as_trees(equation.spec.vector_parameters)
    tables = {str(table.function): table.function for table in (equation.spec.tables or {}).values()}

    def tree_of(data: Any) -> Any:
        """JSON has kept only the name of a vector parameter or a table, and its hash."""
        if not isinstance(data, list):
            return data
        function, arguments = tables.get(data[0]) or data[0], tuple(map(tree_of, data[1]))
        if function == vectors.ENTRY:
            entry = whole[vectors.name_in(arguments[0])]
            assert isinstance(entry, Call)
            arguments = (entry.arguments[0], arguments[1])
        return Call(function, arguments)

    if record["kind"] == "linear":
        return Linear(np.array(record["matrix"], dtype=float))
    if record["kind"] == "formula":
        return Formula(term_of(tree_of(record["tree"]), equation), bool(record["is_dated"]))
    if record["kind"] == "maxima":
        return SoftMaxima(tree_of(record["tree"]), equation)
    raise InputError('the fit used a Python function, which a run does not hold; solve with keep="all"')
