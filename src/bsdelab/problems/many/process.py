"""A process in more dimensions than a grid can hold. One formula may serve a whole vector or diagonal.

With dB = L dW for the correlation's factor L, the coefficients make one matrix M of d rows and 1 + d
columns, and dX = M (dt, dB). Most entries are a + b·X_k in row k, and are held as numbers.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import sympy

from bsdelab import limits
from bsdelab.arrays import Array, Mask, Points
from bsdelab.inputs.documents import KeyFault
from bsdelab.problems.fields import Added, Field
from bsdelab.problems.formulas.symbolic import Expression, Step
from bsdelab.problems.forward.process import Process
from bsdelab.problems.forward.structure import Coefficient
from bsdelab.problems.forward.walk import Walk
from bsdelab.problems.many import calculus
from bsdelab.problems.many.fields import ReducedField, blockwise, flat_state, in_blocks
from bsdelab.problems.many.terms import Leaf, State, Term, Variable

# Differences along W take steps of so many standard deviations: the fourth root of the round-off, times a
# few, since one coordinate of many moves a function little.
_DIFFERENCE_STEP = 1e-3


class Entries(NamedTuple):
    """Of M, which are not affine in their own coordinate. The term has a row for each."""

    rows: Array
    columns: Array
    term: Term
    # That of the first row, which stands for all where they have kinks or vary in t.
    first: Term


@dataclass(frozen=True, eq=False)
class VectorProcess(Process):
    T: float
    # The a and the b of M.
    constant: Array
    proportional: Array
    others: Sequence[Entries]
    correlation_factor: Array
    # σθ is added to the drift.
    theta: Array | None = None

    @cached_property
    def fields(self) -> list[Field]:
        return [ReducedField(each.first, len(self.x0)) for each in self.others]

    @cached_property
    def walk(self) -> Walk | None:
        return None if self.jumps else self._walk_of(slice(None))

    @cached_property
    def driftless_walk(self) -> Walk | None:
        """That of the process without its drift."""
        return self._walk_of(slice(1, None))

    def _walk_of(self, columns: slice) -> Walk | None:
        is_kept = np.zeros(1 + len(self.x0), dtype=bool)
        is_kept[columns] = True
        is_constant, geometric = (part[:, columns].any(axis=1) for part in (self.constant, self.proportional))
        if (is_constant & geometric).any() or any(is_kept[each.columns].any() for each in self.others):
            return None
        rates = (self.constant + self.proportional) * is_kept
        sigma = rates[:, 1:] @ self.correlation_factor
        added = sigma @ self.theta if self.theta is not None and is_kept[0] else 0
        return Walk(self.x0, np.asarray(geometric), rates[:, 0] + added, sigma)

    @property
    def formulas(self) -> list[tuple[int, Coefficient]]:
        own, found = sympy.Symbol("x0"), []
        for rows, columns, _, term in self.others:
            changes = {
                sympy.Symbol(f"x{i + 1}"): _name_of(leaf, i, int(rows[0]))
                for i, leaf in enumerate(term.leaves)
            }
            found.append(
                (int(rows[0]), Coefficient(term.field.expression.xreplace(changes), own, not columns.any()))
            )
        # The affine entries of the diffusion are all free of t, so one stands for them.
        if self.constant[:, 1:].any() or self.proportional[:, 1:].any():
            found.append((0, Coefficient(sympy.Integer(1), own, False)))
        return found

    def drifted(self, theta: Array) -> Process:
        return replace(self, theta=theta)

    def drift_at(self, t: float, x: Array) -> Array:
        drift = self.constant[:, :1] + self.proportional[:, :1] * x
        for rows, columns, term, _ in self.others:
            if not columns.any():
                drift[rows] += term(State(t, x))
        return np.asarray(drift if self.theta is None else drift + self.noise_at(t, x, self.theta[:, None]))

    def noise_at(self, t: float, x: Array, dW: Array) -> Array:
        dB = self.correlation_factor @ dW
        noise = self.constant[:, 1:] @ dB + x * (self.proportional[:, 1:] @ dB)
        for rows, columns, term, _ in self.others:
            if columns.any():
                noise[rows] += term(State(t, x)) * dB[columns - 1]
        return np.asarray(noise)

    def z_from_gradient(self, t: float, x: Array, gradient: Array) -> Array:
        along_B = self.constant[:, 1:].T @ gradient + self.proportional[:, 1:].T @ (x * gradient)
        for rows, columns, term, _ in self.others:
            if columns.any():
                along_B[columns - 1] += term(State(t, x)) * gradient[rows]
        return np.asarray(self.correlation_factor.T @ along_B)

    def z_of(self, u: Field, t: float, x: Points, needed: Mask) -> Array:
        walk, (state, shape) = self.driftless_walk, flat_state(t, x)

        def of_block(block: State) -> Array:
            if walk is not None and isinstance(u, ReducedField):
                return np.asarray(walk.sigma.T @ (u.gradient(t, block.x) * walk.scale(block.x)))
            if isinstance(u, ReducedField):
                return self.z_from_gradient(t, block.x, u.gradient(t, block.x))
            return np.array([(ahead - behind) / (2 * self._step) for ahead, behind in self._beside(u, block)])

        z = in_blocks(of_block, state, len(self.x0))
        if not np.isfinite(z.sum()):
            # As at the tip of a norm: one point, which X never meets.
            u.defined(t, x, needed)
            np.nan_to_num(z, copy=False, posinf=0, neginf=0)
        return z.reshape(len(z), *shape)

    @property
    def _step(self) -> float:
        return float(_DIFFERENCE_STEP * np.sqrt(self.T))

    def _beside(self, u: Field, state: State) -> Iterator[tuple[Array, Array]]:
        """u, a step to either side along each Brownian motion."""
        for direction in np.eye(len(self.x0)):
            shift = self.noise_at(state.t, state.x, self._step * direction[:, None])
            yield u(state.t, state.x + shift), u(state.t, state.x - shift)

    @cached_property
    def _covariance(self) -> tuple[Array, bool]:
        """And whether it is diagonal."""
        assert self.driftless_walk is not None
        covariance = self.driftless_walk.sigma @ self.driftless_walk.sigma.T
        return covariance, np.count_nonzero(covariance) == np.count_nonzero(covariance.diagonal())

    def _generator(self, u: ReducedField, state: State) -> Array:
        assert self.driftless_walk is not None
        drift, scale = self.drift_at(state.t, state.x), self.driftless_walk.scale(state.x)
        return calculus.generator(u.term, state, calculus.Motion(drift, scale, *self._covariance)).reshape(-1)

    def has_exact_generator(self, u: Field) -> bool:
        return (
            self.driftless_walk is not None and isinstance(u, ReducedField) and calculus.has_generator(u.term)
        )

    def generator_terms(self, u: Field, t: float, x: Array, needed: Mask) -> Iterator[Array]:
        state = State(t, x)
        yield (in_time := u.derivative("t").defined(t, x, needed))
        if isinstance(u, ReducedField) and self.has_exact_generator(u):
            yield in_blocks(partial(self._generator, u), state, max(u.term.width, len(x))) - in_time
            return
        shift, centre = _DIFFERENCE_STEP * self.T * self.drift_at(t, x), u(t, x)
        yield (u(t, x + shift) - u(t, x - shift)) / (2 * _DIFFERENCE_STEP * self.T)
        for ahead, behind in self._beside(u, state):
            yield (ahead - 2 * centre + behind) / (2 * self._step**2)

    def with_source_term(self, driver: Field, u: Field) -> Field:
        if not (isinstance(u, ReducedField) and self.has_exact_generator(u)):
            raise KeyFault(
                "manufactured",
                f"above d = {limits.GRID_DIMENSION}, the solution may have no max or min over coordinates, "
                "and no sum or product that varies with the index of another; and the diffusion must be "
                "constant or geometric",
            )

        def residual(t: float, x: Array, *_: object) -> Array:
            z = self.z_of(u, t, x, np.zeros(x.shape[1], dtype=bool)) if driver.depends_on("z") else x
            return self._generator(u, State(t, x)) + driver(t, x, u(t, x), z)

        width = max(u.term.width, len(self.x0))
        source = blockwise(
            residual, width, lambda cause: driver.blame(f"with the solution's source term {cause}")
        )

        def less_source(t: float, x: Points) -> Callable[[Array], Array]:
            values = -source(t, x)
            return lambda z: values

        return Added(driver, less_source, "tx", source.blame)


def _name_of(leaf: Leaf, index: int, row: int) -> Expression:
    """t, or x0 for the row's own coordinate.

    Another coordinate and a constant get names of their own. A reduction may hide anything, so it counts as a
    jump in x, and in t too if it has t.
    """
    if isinstance(leaf, Variable) and leaf.letters == "t":
        return sympy.Symbol("t")
    if isinstance(leaf, Variable) and np.arange(limits.DIMENSION)[leaf.rows].ravel().tolist() == [row]:
        return sympy.Symbol("x0")
    other = sympy.Symbol(f"x{index + 1}")
    if isinstance(leaf, Variable):
        return other
    if not leaf.letters:
        return sympy.Symbol(f"c{index}")
    return Step(other * sympy.Symbol("t") if "t" in leaf.letters else other)
