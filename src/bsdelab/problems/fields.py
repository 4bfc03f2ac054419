"""A function of t, x, y and z, as the solver calls it. That of a formula is in formulas/."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from typing import Any, NamedTuple

import numpy as np

from bsdelab.arrays import Array, Mask, Points
from bsdelab.errors import InputError

# (y, z, **inputs) ↦ values
Stage = Callable[..., tuple[Any, ...]]
# Turns a cause into an error that names the file, the key and the formula.
Blame = Callable[[str], InputError]
# A formula that is undefined at a point is tried again this far from it, relative to x and to t. That is
# clear of round-off, and far inside any cell.
_NUDGE = 1e-9
# A Python function's slope in y is a forward difference with this relative step, the root of the round-off.
_FORWARD_STEP = 1e-8
# Where the value may be far larger than the part that varies, the step is longer.
_LONG_FORWARD_STEP = 1e-6
# A Python function's other derivatives are central differences, which are of second order and so take a
# longer step.
_CENTRAL_STEP = 1e-4
# The letters that an input counts as in `depends_on`, by its own first letter.
_COUNTS_AS = {"u": "z", "i": "iz", "v": "vz", "w": "wy"}


def coordinate_names(x: Sized) -> list[str]:
    return [f"x{k + 1}" for k in range(len(x))]


def shown_point(point: Sequence[float] | Array, digits: int = 4) -> str:
    numbers = ", ".join(f"{coordinate:.{digits}g}" for coordinate in point)
    return numbers if len(point) == 1 else f"({numbers})"


class Field(ABC):
    """Its variables are t, x1..xd, y and z1..zd. Callers silence numpy's floating-point warnings.

    It may have named `inputs` too, whose first letter tells their kind:

        u   a derivative of u, such as u_x1
        w   the value of another unknown
        v   the Z of another unknown
        j   the mark J of a jump, or U, the jump of Y
        i   an integral over the jumps
        s   a switch, in the field of a `Switched`
    """

    blame: Blame
    constant: float | None = None
    # Whether it is a formula, whose gradient in x is exact.
    is_formula = False
    # About how many array operations an evaluation takes. A call of a user's function counts as so many.
    operations: int = 40
    # Whether t may be an array.
    takes_many_times = False
    # Whether it needs other unknowns, a mark or an integral among its inputs.
    reads_others = False
    # Of a driver: what its integrals over the jumps integrate.
    integrands: Sequence["Field"] = ()

    @abstractmethod
    def at(self, t: Any, x: Points) -> Stage:
        """(y, z, **inputs) ↦ (value,) at fixed t and x.

        A value that is the same everywhere may be a scalar.
        """

    def with_slope_at(self, t: Any, x: Points) -> Stage:
        """(y, z, **inputs) ↦ (value, ∂value/∂y)."""
        stage = self.at(t, x)

        def evaluate(y: Array, z: Any, **inputs: Array) -> tuple[Any, ...]:
            value, shift = stage(y, z, **inputs)[0], _FORWARD_STEP * _magnitude(y)
            return value, (stage(y + shift, z, **inputs)[0] - value) / shift

        return evaluate

    def with_slopes_at(self, t: Any, x: Points, names: tuple[str, ...]) -> Stage:
        """The same, and then the slopes in the inputs of these names."""
        with_slope, stage = self.with_slope_at(t, x), self.at(t, x)

        def evaluate(y: Array, z: Any, **inputs: Array) -> tuple[Any, ...]:
            found = list(with_slope(y, z, **inputs))
            for name in names:
                shift = _FORWARD_STEP * _magnitude(inputs[name])
                found.append((stage(y, z, **inputs | {name: inputs[name] + shift})[0] - found[0]) / shift)
            return tuple(found)

        return evaluate

    def derivative(self, variable: str) -> "Field":
        """By central differences, which serve only to check a solution and to size a grid."""
        letter, index = variable[0], int(variable[1:]) - 1 if variable[1:] else None

        def difference(*values: Any) -> Any:
            given = dict(zip("txyz", values, strict=True))
            centre = given[letter] if index is None else given[letter][index]

            def at(value: Any) -> Any:
                if index is not None:
                    value = [*given[letter][:index], value, *given[letter][index + 1 :]]
                t, x, y, z = (given | {letter: value}).values()
                return self.at(t, x)(y, z)[0]

            shift = _CENTRAL_STEP * _magnitude(centre)
            return (at(centre + shift) - at(centre - shift)) / (2 * shift)

        return CallableField(difference, self.blame)

    def gradient_in_z(self, t: float, x: Points, y: Array, z: Array) -> Array:
        """By differences, at points that lie along one axis."""
        stage, found = self.at(t, x), np.zeros(z.shape)
        value, steps = stage(y, z)[0], forward_step(z, np.abs(z).mean() + 1e-100)
        # A Python function may not read z at all, which one call shows.
        if np.array_equal(stage(y, z + steps * np.c_[1 : len(z) + 1])[0], value):
            return found
        for k, step in enumerate(steps):
            shifted = z.copy()
            shifted[k] += step
            found[k] = (stage(y, shifted)[0] - value) / step
        return found

    def depends_on(self, letters: str) -> bool:
        """On any of them. The derivatives of u count as z, and another unknown as y or z besides."""
        return True

    @property
    def is_affine(self) -> bool:
        """Whether it is known to be so, in y and z together."""
        return False

    @property
    def is_affine_in_y(self) -> bool:
        return not any(each.depends_on("y") for each in (self.derivative("y"), *self.switches))

    @property
    def switches(self) -> tuple["Field", ...]:
        """Functions whose zeros are the known kinks and jumps."""
        return ()

    def with_switches_as_inputs(self, with_kinks: bool) -> "Switched":
        return Switched(self, {}, {})

    def inputs_from(
        self, t: float, x: Callable[[float], Points], z: Array, z_from: Callable[[float, Array], Array]
    ) -> dict[str, Array]:
        """The inputs that come from the whole of z on a space's nodes. `z_from` differentiates there."""
        return {}

    def is_undefined_around(self, t: float, x: Points, y: Any = None, z: Any = None, **inputs: Array) -> Mask:
        """False where a fault is of one point or one instant, as in sin(x)/x, which X never meets."""
        beside = [coordinate + _NUDGE * (np.abs(coordinate) + np.ptp(coordinate)) for coordinate in x]
        return np.asarray(~np.isfinite(self(t * (1 - _NUDGE), beside, y, z, **inputs)))

    def __call__(self, t: Any, x: Points, y: Any = None, z: Any = None, **inputs: Array) -> Array:
        """The values, NaN where they are undefined."""
        values = np.empty(np.shape(x[0]))
        values[...] = self.at(t, x)(y, z, **inputs)[0]
        return values

    def defined(
        self, t: float, x: Points, needed: Mask, y: Any = None, z: Any = None, **inputs: Array
    ) -> Array:
        """Finite values. A fault at a `needed` point is an error; elsewhere neighbours fill it in."""
        values = self(t, x, y, z, **inputs)
        faulty = ~np.isfinite(values)
        if not faulty.any():
            return values
        if (is_met := faulty & needed & self.is_undefined_around(t, x, y, z, **inputs)).any():
            raise self.undefined(most_central(is_met, needed), t, x, y, z)
        return filled_in(values, faulty)

    def undefined(self, index: int, t: float, x: Points, y: Any = None, z: Any = None) -> InputError:
        def shown(coordinates: Any) -> str:
            return shown_point([coordinate.flat[index] for coordinate in coordinates], digits=6)

        place = f"t = {t:.6g}, x = {shown(x)}"
        if y is not None and self.depends_on("yz"):
            place += f", y = {shown([y])}, z = {shown(z)}"
        return self.blame(f"is undefined or overflows at {place}, where the process goes")


def most_central(faulty: Mask, needed: Mask) -> int:
    """The flat index of the faulty point that is nearest to the middle of those that are needed."""
    index = np.flatnonzero(faulty)
    return int(index[np.abs(index - np.flatnonzero(needed).mean()).argmin()])


def filled_in(values: Array, faulty: Mask) -> Array:
    """With the faulty ones interpolated between their neighbours, in place."""
    known = np.flatnonzero(~faulty)
    values[faulty] = np.interp(np.flatnonzero(faulty), known, values.flat[known]) if known.size else 0
    return values


class Switched(NamedTuple):
    """A field with named inputs, through which a space can average its jumps and its kinks."""

    field: Field
    # The gap of each jump in x, by the input that stands for 1 where the gap is positive and else for 0.
    jumps: Mapping[str, Field]
    # The gap of each kink, by the input that is added to max(gap, 0).
    kinks: Mapping[str, Field]


def letters_of(names: Iterable[str]) -> set[str]:
    """Those for which `depends_on` is true, in a field that has variables and inputs of these names."""
    return {letter for name in names for letter in _COUNTS_AS.get(name[0], name[0])}


class CallableField(Field):
    """`function` takes (t, x, y, z), with x and z as sequences of coordinates."""

    def __init__(
        self, function: Callable[[Any, Points, Any, Any], Any], blame: Blame, switches: tuple[Field, ...] = ()
    ) -> None:
        self.function, self.blame, self._switches = function, blame, switches

    @property
    def switches(self) -> tuple[Field, ...]:
        return self._switches

    def at(self, t: Any, x: Points) -> Stage:
        return lambda y, z: (self.function(t, x, y, z),)


class Added(Field):
    """A driver plus a `term` that is free of y and affine in z.

    The term takes t and x, and gives a function of z. `letters` are the variables that it depends on.
    """

    def __init__(
        self, driver: Field, term: Callable[[Any, Points], Callable[[Any], Any]], letters: str, blame: Blame
    ) -> None:
        self.driver, self.term, self.letters, self.blame = driver, term, letters, blame
        self.reads_others, self.integrands = driver.reads_others, driver.integrands

    def _with_term(self, stage: Stage, t: Any, x: Points) -> Stage:
        term = self.term(t, x)

        def evaluate(y: Any, z: Any, **inputs: Array) -> tuple[Any, ...]:
            value, *slope = stage(y, z, **inputs)
            return value + term(z), *slope

        return evaluate

    def at(self, t: Any, x: Points) -> Stage:
        return self._with_term(self.driver.at(t, x), t, x)

    def with_slope_at(self, t: Any, x: Points) -> Stage:
        return self._with_term(self.driver.with_slope_at(t, x), t, x)

    def with_slopes_at(self, t: Any, x: Points, names: tuple[str, ...]) -> Stage:
        return self._with_term(self.driver.with_slopes_at(t, x, names), t, x)

    def derivative(self, variable: str) -> Field:
        return (
            super().derivative(variable) if variable[0] in self.letters else self.driver.derivative(variable)
        )

    def gradient_in_z(self, t: float, x: Points, y: Array, z: Array) -> Array:
        if "z" in self.letters:
            return super().gradient_in_z(t, x, y, z)
        return self.driver.gradient_in_z(t, x, y, z)

    def depends_on(self, letters: str) -> bool:
        return not set(self.letters).isdisjoint(letters) or self.driver.depends_on(letters)

    @property
    def is_affine(self) -> bool:
        return self.driver.is_affine

    @property
    def switches(self) -> tuple[Field, ...]:
        return self.driver.switches

    def with_switches_as_inputs(self, with_kinks: bool) -> Switched:
        found = self.driver.with_switches_as_inputs(with_kinks)
        return found._replace(field=Added(found.field, self.term, self.letters, self.blame))


def forward_step(values: Array, typical: Array) -> Array:
    """For a difference of a driver that may hold a large term besides.

    It leads away from 0, and from a kink there.
    """
    return np.asarray(np.copysign(_LONG_FORWARD_STEP * (np.abs(values) + typical) + 1e-200, values))


def _magnitude(values: Any) -> Any:
    """Each size plus the median of a few of them, which is quick to find and ignores the vast ones."""
    sizes = np.abs(values)
    few = np.sort(np.ravel(sizes)[:: np.size(sizes) // 16 + 1])
    return sizes + (few[len(few) // 2] or 1.0)
