"""An equation in more dimensions than a grid can hold. Its coefficients are numbers, and no fields."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from bsdelab import limits
from bsdelab.arrays import Array, Mask, Points
from bsdelab.errors import InputError, excerpt
from bsdelab.inputs import vectors
from bsdelab.inputs.documents import Origin
from bsdelab.inputs.formulas import Call, Tree
from bsdelab.inputs.yaml_tree import KeyPath
from bsdelab.problems.conditions.keys import variables_in
from bsdelab.problems.equation import Callables, Equation
from bsdelab.problems.fields import Field
from bsdelab.problems.functions import UserFunction
from bsdelab.problems.many import calculus
from bsdelab.problems.many.fields import ReducedField, SourcedField, blockwise, flat_state, in_blocks
from bsdelab.problems.many.terms import State, Term
from bsdelab.problems.spec import ProblemSpec

# Differences along W take steps of so many standard deviations: the fourth root of the round-off, times a
# few, since one coordinate of many moves a function little.
_STEP = 1e-3


def equation_for(spec: ProblemSpec, origin: Origin, callables: Callables) -> Equation:
    return (Equation if spec.d <= limits.GRID_DIMENSION else LargeEquation)(spec, origin, callables)


class LargeEquation(Equation):
    """Only where `walk` is not None can it be solved."""

    def _coefficient_fields(self) -> tuple[list[Field], list[list[Field]]]:
        return [], []

    def _field(self, path: KeyPath, text: str, index: tuple[int, ...] = ()) -> Field:
        key = str(path[0])
        if key in self.callables:
            function = UserFunction(key, self.callables[key], self.d, ())
            return blockwise(
                lambda state: function(*state), self.d, partial(self._blame, (key,), "the function")
            )
        blame = partial(self._blame, path, excerpt(text))
        try:
            return ReducedField(Term(self.spec.tree(path, text), {}, self.d, blame), self.d)
        except InputError as error:
            raise self.origin.error(path, str(error)) from None

    @cached_property
    def is_linear(self) -> bool:
        return "driver" not in self.callables and _degree(self.spec.tree(("driver",), self.spec.driver)) <= 1

    @cached_property
    def walk(self) -> tuple[list[bool], Array, Array] | None:
        if {"drift", "diffusion"} & set(self.callables):
            return None
        # A coordinate's drift and then its row of the diffusion: as constants, and as factors on it.
        table, d = np.zeros((2, self.d, 1 + self.d)), self.d
        for path, text in self.spec.coefficient_formulas():
            row, *column = (int(index) for index in path[1:] or [-1])
            own = Call(vectors.COORDINATE, ("x1", vectors.EACH)) if row < 0 else f"x{row + 1}"
            if (parts := _affine_parts(self.spec.tree(path, text), own)) is None:
                return None
            rows = np.arange(d) if row < 0 else row
            columns = 0 if path[0] == "drift" else 1 + (column[0] if column else rows)
            table[0, rows, columns], table[1, rows, columns] = parts
        constant, geometric = np.asarray(table.any(axis=2))
        if (constant & geometric).any():
            return None
        rates = table.sum(axis=0)
        if (factor := self.spec.correlation_factor) is None:
            return geometric.tolist(), rates[:, 0], rates[:, 1:]
        lower = np.zeros((d, d))
        for k, entries in enumerate(factor):
            lower[k, : k + 1] = entries
        return geometric.tolist(), rates[:, 0], rates[:, 1:] @ lower

    @cached_property
    def _covariance(self) -> tuple[Array, bool]:
        assert self.walk is not None
        covariance = self.walk[2] @ self.walk[2].T
        return covariance, np.count_nonzero(covariance) == np.count_nonzero(covariance.diagonal())

    def _scale(self, x: Array) -> Array:
        assert self.walk is not None
        return np.where(np.c_[self.walk[0]], x, 1.0) if any(self.walk[0]) else np.broadcast_to(1.0, x.shape)

    def coefficients(self, t: float, x: Points, needed: Mask | None = None) -> tuple[Array, Array]:
        assert self.walk is not None
        scale = self._scale(np.asarray(x))
        return self.walk[1][:, None] * scale, self.walk[2][..., None] * scale[:, None]

    def z_of(self, u: Field, t: float, x: Points, needed: Mask) -> Array:
        assert self.walk is not None
        state, shape = flat_state(t, x)
        sigma, is_diagonal = (
            self.walk[2],
            np.count_nonzero(self.walk[2]) == np.count_nonzero(self.walk[2].diagonal()),
        )

        def of_block(block: State) -> Array:
            if not isinstance(u, ReducedField):
                return np.array([(up - down) / (2 * self._step) for up, down in self._beside(u, block)])
            slopes = u.gradient(t, block.x) * self._scale(block.x)
            return np.asarray(sigma.diagonal()[:, None] * slopes if is_diagonal else sigma.T @ slopes)

        z = in_blocks(of_block, state, self.d)
        if not np.isfinite(z.sum()):
            # As at the tip of a norm: one point, which X never meets.
            u.defined(t, x, needed)
            np.nan_to_num(z, copy=False, posinf=0, neginf=0)
        return z.reshape(self.d, *shape)

    @property
    def _step(self) -> float:
        return float(_STEP * np.sqrt(self.T))

    def _beside(self, u: Field, state: State) -> Iterator[tuple[Array, Array]]:
        """u, a step to either side along each Brownian motion."""
        assert self.walk is not None
        for column in self.walk[2].T:
            shift = self._step * column[:, None] * self._scale(state.x)
            yield u(state.t, state.x + shift), u(state.t, state.x - shift)

    def _generator(self, u: ReducedField, state: State) -> Array:
        assert self.walk is not None
        scale = self._scale(state.x)
        motion = calculus.Motion(self.walk[1][:, None] * scale, scale, *self._covariance)
        return calculus.generator(u.term, state, motion).reshape(-1)

    def has_exact_generator(self, u: Field) -> bool:
        return not self.callables and isinstance(u, ReducedField) and calculus.has_generator(u.term)

    def generator_terms(self, u: Field, t: float, x: Array) -> Iterator[Array]:
        assert self.walk is not None
        state, everywhere = State(t, x), np.ones(x.shape[1], dtype=bool)
        yield (in_time := u.derivative("t").defined(t, x, everywhere))
        if isinstance(u, ReducedField) and self.has_exact_generator(u):
            yield in_blocks(partial(self._generator, u), state, max(u.term.width, self.d)) - in_time
            return
        shift, centre = _STEP * self.T * self.walk[1][:, None] * self._scale(x), u(t, x)
        yield (u(t, x + shift) - u(t, x - shift)) / (2 * _STEP * self.T)
        for ahead, behind in self._beside(u, state):
            yield (ahead - 2 * centre + behind) / (2 * self._step**2)

    def _with_source_term(self) -> Field:
        u, f = self.solution, self.driver
        if self.callables or not isinstance(u, ReducedField):
            raise self.origin.error(
                ("manufactured",), "needs formulas; a Python function has no exact derivative"
            )
        if not self.has_exact_generator(u):
            raise self.origin.error(
                ("manufactured",),
                f"above d = {limits.GRID_DIMENSION}, the solution may have no max or min over coordinates, "
                "and no sum or product that varies with the index of another",
            )

        def residual(state: State) -> Array:
            t, x = state.t, state.x
            z = self.z_of(u, t, x, np.zeros(x.shape[1], dtype=bool)) if f.depends_on("z") else x
            return self._generator(u, state) + f(t, x, u(t, x), z)

        width = max(u.term.width, self.d)
        return SourcedField(
            f, blockwise(residual, width, lambda cause: f.blame(f"with the solution's source term {cause}"))
        )


def _degree(tree: Tree) -> int:
    """In y and z; 2 stands for anything that is not affine."""
    if not any(name[0] in "yz" for name in variables_in(tree)):
        return 0
    if not isinstance(tree, Call):
        return 1
    degrees = [_degree(argument) for argument in tree.arguments]
    if tree.function in ("+", "sum", vectors.COORDINATE) or (tree.function == "/" and not degrees[1]):
        return max(degrees)
    return sum(degrees) if tree.function == "*" else 2


def _affine_parts(tree: Tree, own: Tree) -> tuple[float, float] | None:
    """(a, b), if the tree is a + b·own."""
    if isinstance(tree, float) or tree == own:
        return (tree, 0.0) if isinstance(tree, float) else (0.0, 1.0)
    if not isinstance(tree, Call) or tree.function not in ("+", "*", "/"):
        return None
    parts = [found for each in tree.arguments if (found := _affine_parts(each, own))]
    if len(parts) < len(tree.arguments):
        return (0.0, 0.0) if tree.function == "*" and (0.0, 0.0) in parts else None
    if tree.function == "+":
        return sum(a for a, _ in parts), sum(b for _, b in parts)
    (a, b), (c, e) = parts
    if tree.function == "/":
        return None if e or not c else (a / c, b / c)
    return None if b and e else (a * c, a * e + b * c)
