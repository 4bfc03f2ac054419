"""The drivers of all the unknowns as one field: y and f are (unknowns, points), z (unknowns, d, points)."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.errors import InputError
from bsdelab.problems.fields import Field, Stage, Switched, forward_step
from bsdelab.problems.systems.keys import value_name
from bsdelab.problems.systems.others import Batch


class SystemDriver(Field):
    """An input that one unknown's field has besides is named with its index, as in "2:switch1"."""

    def __init__(self, batches: Sequence[Batch], count: int) -> None:
        self.batches, self.count, self.blame = batches, count, batches[0].field.blame
        self.operations = sum(batch.field.operations + 4 + 2 * len(batch.others) for batch in batches)
        # Whether any unknown's driver reads the value, or the Z, of another.
        self.couples_y, self.couples_z = (
            any(batch.others and batch.field.depends_on(letter) for batch in batches) for letter in "wv"
        )

    def _each(self, stages: Sequence[Stage], y: Array, z: Array, inputs: dict[str, Array]) -> list[Any]:
        found = []
        for batch, stage in zip(self.batches, stages, strict=True):
            own_y, own_z, others = batch.arguments(y, z)
            found.append(stage(own_y, own_z, **others, **_inputs_of(batch, inputs)))
        return found

    def _gathered(self, values: Sequence[Any], shape: tuple[int, ...]) -> Array:
        found = np.empty(shape)
        for batch, each in zip(self.batches, values, strict=True):
            found[batch.own] = each
        return found

    def at(self, t: Any, x: Points) -> Stage:
        stages = [batch.field.at(t, x) for batch in self.batches]
        return lambda y, z, **inputs: (
            self._gathered([each[0] for each in self._each(stages, y, z, inputs)], y.shape),
        )

    def with_slope_at(self, t: Any, x: Points) -> Stage:
        """The slope is shaped (unknowns, unknowns, points or 1), or as y if no driver reads another's y."""
        stages = [
            batch.field.with_slopes_at(t, x, tuple(map(value_name, range(len(batch.others)))))
            for batch in self.batches
        ]

        def evaluate(y: Array, z: Array, **inputs: Array) -> tuple[Array, Array]:
            found = self._each(stages, y, z, inputs)
            f = self._gathered([each[0] for each in found], y.shape)
            if not self.couples_y:
                return f, self._gathered([each[1] for each in found], y.shape)
            is_constant = not any(np.ndim(slope) for each in found for slope in each[1:])
            matrix = np.zeros((self.count, self.count, 1 if is_constant else y.shape[1]))
            for batch, (_, *slopes) in zip(self.batches, found, strict=True):
                for column, slope in zip([batch.own, *batch.others], slopes, strict=True):
                    matrix[batch.own, column] = slope
            return f, matrix

        return evaluate

    def slopes_in_z(self, t: float, x: Points, y: Array, z: Array, step: Array, **inputs: Array) -> Array:
        """By differences. Shaped (d, unknowns, unknowns, points); with one such axis, unless `couples_z`."""
        stage, columns = self.at(t, x), range(self.count) if self.couples_z else [slice(None)]
        f, found = stage(y, z, **inputs)[0], []
        for k in range(z.shape[1]):
            for column in columns:
                shifted = z.copy()
                shifted[column, k] += step[column, k]
                found.append((stage(y, shifted, **inputs)[0] - f) / step[column, k])
        slopes = np.nan_to_num(found, posinf=0, neginf=0).reshape(z.shape[1], len(columns), *y.shape)
        return slopes.swapaxes(1, 2) if self.couples_z else slopes[:, 0]

    def jacobians(self, t: float, x: Points, y: Array, z: Array, T: float) -> tuple[Array, Array]:
        """In y and in z, as full matrices: (unknowns, unknowns, points), and that for each coordinate."""
        f, in_y = self.with_slope_at(t, x)(y, z)
        in_z, identity = np.zeros((z.shape[1], self.count, 1)), np.eye(self.count)[..., None]
        if self.depends_on("z"):
            typical = np.nan_to_num(np.abs(y) + np.abs(f) * T) / np.sqrt(T)
            in_z = self.slopes_in_z(t, x, y, z, forward_step(z, typical[:, None]))
        in_y = np.nan_to_num(in_y if self.couples_y else in_y * identity, posinf=0, neginf=0)
        return in_y, in_z if in_z.ndim == 4 else in_z[:, None] * identity

    def __call__(self, t: Any, x: Points, y: Any = None, z: Any = None, **inputs: Array) -> Array:
        found = []
        for batch in self._single:
            own_y, own_z, others = batch.arguments(y, z)
            own_z = z[batch.own] if own_z is None else own_z
            found.append((batch.own, batch.field(t, x, own_y, own_z, **others, **_inputs_of(batch, inputs))))
        return np.array([values for _, values in sorted(found, key=lambda each: each[0])])

    @cached_property
    def _single(self) -> list[Batch]:
        return [single for batch in self.batches for single in batch.singly()]

    def undefined(self, index: int, t: float, x: Points, y: Any = None, z: Any = None) -> InputError:
        """`index` counts the points of each unknown in turn."""
        unknown, point = divmod(index, y.shape[1])
        field = next(batch.field for batch in self._single if batch.own == unknown)
        return field.undefined(point, t, x, y[unknown], z[unknown])

    def depends_on(self, letters: str) -> bool:
        return any(batch.field.depends_on(letters) for batch in self.batches)

    @property
    def is_affine(self) -> bool:
        return all(batch.field.is_affine for batch in self.batches)

    @cached_property
    def is_affine_in_y(self) -> bool:
        return self.is_affine

    @cached_property
    def switches(self) -> tuple[Field, ...]:
        return tuple(
            _Gap(batch._replace(field=gap)) for batch in self.batches for gap in batch.field.switches
        )

    def with_switches_as_inputs(self, with_kinks: bool) -> Switched:
        batches, jumps, kinks = [], dict[str, Field](), dict[str, Field]()
        for batch in self.batches:
            field, own_jumps, own_kinks = batch.field.with_switches_as_inputs(with_kinks)
            for single in batch.singly() if own_jumps or own_kinks else [batch]:
                batches.append(single._replace(field=field))
                jumps |= {f"{single.own}:{name}": gap for name, gap in own_jumps.items()}
                for name, gap in own_kinks.items():
                    kinks[f"{single.own}:{name}"] = _Gap(single._replace(field=gap))
        return Switched(SystemDriver(batches, self.count), jumps, kinks)

    def changed(self, change: Callable[[Field], Field]) -> "SystemDriver":
        return SystemDriver([batch._replace(field=change(batch.field)) for batch in self._single], self.count)


def rates_of(slope: Array) -> Array:
    """What stands for ∂f/∂y where that is a matrix: about the least and the greatest rate of its modes."""
    own, sizes = np.einsum("iin->in", slope), np.abs(slope)
    # No change of the unknowns' units alters the least. An oscillation counts as stiff too.
    least = own + np.abs(own) - np.sqrt(sizes * sizes.swapaxes(0, 1)).sum(axis=1)
    greatest = own - np.abs(own) + sizes.sum(axis=1)
    return np.array([least, greatest])


def _inputs_of(batch: Batch, inputs: dict[str, Array]) -> dict[str, Array]:
    if not inputs or not isinstance(batch.own, int):
        return {}
    prefix = f"{batch.own}:"
    return {name.removeprefix(prefix): each for name, each in inputs.items() if name.startswith(prefix)}


class _Gap(Field):
    """That of a kink in one unknown's driver, from the y and z of all."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self.blame = batch, batch.field.blame

    def at(self, t: Any, x: Points) -> Stage:
        stage = self.batch.field.at(t, x)

        def evaluate(y: Array, z: Array) -> tuple[Any, ...]:
            own_y, own_z, others = self.batch.arguments(y, z)
            return stage(own_y, own_z, **others)

        return evaluate

    def depends_on(self, letters: str) -> bool:
        return self.batch.field.depends_on(letters)
