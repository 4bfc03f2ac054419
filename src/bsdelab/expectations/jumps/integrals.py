"""The driver's integrals over the jumps, from y on a space's nodes."""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from bsdelab.arrays import Array, Mask
from bsdelab.expectations.jumps.operator import ENTRY_WORK, JumpOperator
from bsdelab.expectations.jumps.reach import on_line
from bsdelab.problems.fields import Field
from bsdelab.problems.jumps.driver import integrated
from bsdelab.problems.jumps.keys import CHANGE, MARK, integral_name
from bsdelab.problems.jumps.marks import Rule
from bsdelab.problems.jumps.source import JumpSource

# An integrand that is not linear is read anew in each step, so its panels span so many times more cells.
_COARSER = 2.0
# The counted work of reading it at one landing, in about seconds.
_READING_WORK = 4e-8
# Such an integrand is not read at marks whose weight is under this share of the greatest.
_NEGLIGIBLE = 1e-30


class JumpIntegrals:
    def __init__(self, operator: JumpOperator) -> None:
        self.operator, self.space, self.equation = operator, operator.space, operator.equation
        self.bodies, count = self.equation.driver.integrands, len(operator.sources)
        self._readers = lru_cache(count)(self._reader)
        self._matrices = lru_cache(count * len(self.bodies))(self._matrix)
        self._is_linear = [self._is_a_matrix(body) for body in self.bodies]

    def _is_a_matrix(self, body: Field) -> bool:
        """Whether it is U times a fixed function of x and J."""
        slope = body.derivative(CHANGE)
        has_others = body.depends_on("tyz") or (self.equation.d > 1 and body.depends_on("x"))
        is_linear = not any(each.derivative(CHANGE).constant != 0 for each in (slope, *body.switches))
        return is_linear and not (has_others or self.equation.conditions.intervals)

    def __call__(self, t: float, y: Array, z: Array) -> dict[str, Array]:
        operator, found = self.operator, np.zeros((len(self.bodies), len(y)))
        lines = operator.along(y)
        for source, (rates, _) in zip(operator.sources, operator.at(t), strict=True):
            when = t if source.size[operator.line.axis].depends_on("t") else 0.0
            changes = None if all(self._is_linear) else self._changes(source, when, t, lines)
            for total, body, is_linear in zip(found, self.bodies, self._is_linear, strict=True):
                if is_linear:
                    self.space.spend(ENTRY_WORK * operator.N * len(y))
                    matrix, constant = self._matrices(body, source, when)
                    total += operator.flat(rates * (matrix @ lines + constant[:, None]))
                    continue
                assert changes is not None
                x, own_z = (list(operator.along(np.asarray(each))) for each in (self.space.points(t), z))
                total += operator.flat(rates * integrated(body, t, x, lines, own_z, *changes))
        return {integral_name(k): total for k, total in enumerate(found)}

    def _matrix(self, body: Field, source: JumpSource, t: float) -> tuple[Array, Array]:
        """The matrix that gives a linear integral from y, and what the integral is at U = 0."""
        operator = self.operator
        rule = operator.rule(source, t, operator.line.cells_a_panel)
        sizes = operator.sizes(source, t, rule)
        x = [
            each[:, None] + 0 * sizes for each in on_line(self.equation, operator.line.axis, operator.line.x)
        ]
        constant, slope = (
            np.nan_to_num(each(t, x, **{MARK: rule.marks, CHANGE: 0 * sizes}), posinf=0, neginf=0)
            * rule.weights
            for each in (body, body.derivative(CHANGE))
        )
        return operator.summed(sizes, slope), constant.sum(axis=1)

    def _reader(self, source: JumpSource, t: float) -> tuple[Rule, csr_array, Array, Mask]:
        """The marks, the matrix that reads y where they land, those places, and which have left a domain."""
        operator = self.operator
        marks, weights = operator.rule(source, t, _COARSER * operator.line.cells_a_panel)
        is_kept = weights.max(axis=0) > _NEGLIGIBLE * weights.max()
        rule = Rule(marks[:, is_kept], weights[:, is_kept])
        places = operator.line.x[:, None] + operator.sizes(source, t, rule)
        columns, shares = operator.line.interpolation(places.ravel())
        starts = np.arange(0, shares.size + 1, shares.shape[1])
        self.space.spend(_READING_WORK * shares.size)
        matrix = csr_array((shares.ravel(), columns.ravel(), starts), (places.size, operator.N))
        return Rule(*(each[:, None] for each in rule)), matrix, places, operator.has_left(places)

    def _changes(self, source: JumpSource, when: float, t: float, lines: Array) -> tuple[Array, Rule]:
        """U, shaped (the line's nodes, the other nodes, marks)."""
        rule, matrix, places, has_left = self._readers(source, when)
        self.space.spend(_READING_WORK * places.size * lines.shape[1])
        landed = (matrix @ lines).reshape(*places.shape, -1)
        if (boundary := self.equation.conditions.boundary) is not None:
            landed[has_left, 0] = np.nan_to_num(boundary(t, [places[has_left]]))
        return landed.swapaxes(1, 2) - lines[..., None], rule
