"""The other unknowns as inputs of one unknown's fields."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.problems.fields import Blame, Field, Stage
from bsdelab.problems.formulas.field import FormulaField
from bsdelab.problems.functions import UserFunction
from bsdelab.problems.systems.keys import value_name, z_name

# (t, x) ↦ the inputs for the other unknowns there.
Others = Callable[[Any, Points], dict[str, Any]]


class Batch(NamedTuple):
    """One unknown, or several whose field is the same formula, with those in each of its slots."""

    field: Field
    own: Any
    others: Sequence[Any]

    def arguments(self, y: Array, z: Array | None) -> tuple[Array, Array | None, dict[str, Array]]:
        """Its y, its z and its inputs, from the y and z of all the unknowns."""
        inputs = {value_name(slot): y[other] for slot, other in enumerate(self.others)}
        if z is None or not self.field.depends_on("z"):
            return y[self.own], None, inputs

        def coordinates(unknowns: Any) -> Array:
            return np.asarray(z[unknowns] if isinstance(unknowns, int) else z[unknowns].swapaxes(0, 1))

        inputs |= {z_name(slot): coordinates(other) for slot, other in enumerate(self.others)}
        return y[self.own], coordinates(self.own), inputs

    def singly(self) -> list["Batch"]:
        if isinstance(self.own, int):
            return [self]
        others = np.reshape(self.others, (-1, len(self.own))).T.tolist()
        return [Batch(self.field, *each) for each in zip(self.own.tolist(), others, strict=True)]


def batches_of(field: Field, own: Array, others: Array) -> list[Batch]:
    """`others` is shaped (slots, unknowns). Only a formula in few dimensions takes several at once."""
    batch = Batch(field, own, list(others) if field.reads_others else [])
    return [batch] if len(own) > 1 and isinstance(field, FormulaField) else batch.singly()


class Given(Field):
    """A field of one unknown alone, since the others are given functions of t and x.

    What it says of its kinks, and of what it depends on, is still true of the field itself.
    """

    def __init__(self, field: Field, others: Others, letters: str = "") -> None:
        """`letters` are those that the others depend on."""
        self.field, self.others, self.letters = field, others, letters
        self.blame, self.operations, self.is_formula = field.blame, field.operations, field.is_formula
        self.takes_many_times = field.takes_many_times and not letters

    def at(self, t: Any, x: Points) -> Stage:
        stage, others = self.field.at(t, x), self.others(t, x)

        def evaluate(y: Any, z: Any, following: Array | None = None, **inputs: Array) -> tuple[Any, ...]:
            """The Z of each slot may have a multiple of this one's added, which is `following`."""
            for slot, ratio in enumerate(() if following is None else following):
                inputs[z_name(slot)] = others[z_name(slot)] + ratio * z
            return stage(y, z, **others | inputs)

        return evaluate

    def derivative(self, variable: str) -> Field:
        if isinstance(self.field, FormulaField) and variable[0] not in self.letters:
            return given(self.field.derivative(variable), self.others, self.letters)
        return super().derivative(variable)

    def depends_on(self, letters: str) -> bool:
        return not set(self.letters).isdisjoint(letters) or self.field.depends_on(letters)

    @property
    def is_affine(self) -> bool:
        return self.field.is_affine

    @cached_property
    def switches(self) -> tuple[Field, ...]:
        return tuple(given(gap, self.others, self.letters) for gap in self.field.switches)


def given(field: Field, others: Others, letters: str = "") -> Field:
    return Given(field, others, letters) if field.reads_others else field


class PythonDriver(Field):
    """A user's function, which gets all the unknowns. Its slots hold the others in their order."""

    reads_others = True

    def __init__(self, function: UserFunction, own: int, count: int, blame: Blame) -> None:
        self.function, self.own, self.count, self.blame = function, own, count, blame

    def at(self, t: Any, x: Points) -> Stage:
        shape, slots = np.shape(x[0]), range(self.count - 1)

        def evaluate(y: Any, z: Any, **inputs: Array) -> tuple[Array]:
            all_y, all_z = ([inputs[name(slot)] for slot in slots] for name in (value_name, z_name))
            all_y.insert(self.own, y)
            all_z.insert(self.own, z)
            every_y = np.array([np.broadcast_to(each, shape) for each in all_y])
            every_z = np.array([[np.broadcast_to(part, shape) for part in each] for each in all_z])
            return (self.function(t, x, every_y, every_z),)

        return evaluate


class FunctionOfAll(UserFunction):
    """The driver of a system. At the top it gives a `row` for each unknown."""

    def __init__(self, key: str, function: Callable[..., Any], d: int, row: int | None) -> None:
        super().__init__(key, function, d, ())
        self.row = row

    def _arguments(self, x: Points, y: Any, z: Any) -> list[Array]:
        self.count = len(y)
        z = np.array(z, dtype=float).reshape(len(y), self.d, -1)
        return [self._stacked(x), np.array(y).reshape(len(y), -1), z[:, 0] if self.d == 1 else z]

    def _entry(self, result: Any) -> Any:
        if self.row is None:
            return result
        if len(result) != self.count or (isinstance(result, np.ndarray) and result.ndim != 2):
            raise ValueError
        return result[self.row]

    @property
    def _spelling(self) -> str:
        rows = "" if self.row is None else "At the top, a system's driver returns a row for each unknown. "
        z = "(m, N)" if self.d == 1 else "(m, d, N)"
        return f"{rows}With m unknowns and N points, y has shape (m, N), and z has shape {z}"
