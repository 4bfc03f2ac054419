"""The driver on a space's nodes: its values, the implicit equation, and what to make of a failure.

y and f are shaped (unknowns, nodes), and z (unknowns, d, nodes). A scalar equation's field takes its `own`
row of each, and a system's takes them whole.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from bsdelab.arrays import Array, Mask
from bsdelab.expectations.implicit import ImplicitSpace, Linearised
from bsdelab.expectations.interface import Space
from bsdelab.problems.conditions.coupling import hessian_name
from bsdelab.problems.fields import Stage, Switched, filled_in, forward_step
from bsdelab.problems.systems.driver import SystemDriver, rates_of
from bsdelab.stepping.implicit import bracketed, newton_iterates
from bsdelab.stepping.unknowns import terminal_of_all

# An iterate that is this many times the problem's scale has diverged.
_DIVERGENCE_FACTOR = 1000
# Newton's method doubles its digits, so one that has not arrived after so many steps will not.
_NEWTON_STEPS = 12
# A system has no bracket to turn to, so it gets more.
_NEWTON_STEPS_OF_A_SYSTEM = 40
# After those, a step of this share of y is the round-off of a stiff coupling.
_NEARLY_ARRIVED = 1e-10
# It has arrived once a step is this small beside y.
_ARRIVED = 1e-13
# The next step is expected to be this one's square over the one before. Below this, it would be round-off.
_NEGLIGIBLE_STEP = 1e-17
# Where 1 - h·b_0·∂f/∂y is less, the step is far too long, and Newton's method would jump to another root.
_LEAST_PIVOT = 0.5
# Below this |h·b_0·∂f/∂y|, one of its iterations leaves far less than the step's own error.
_GENTLE_SLOPE = 0.05
# Above this, a correction that is explicit in y would be unstable.
_STIFF_SLOPE = 0.5


class Diverged(ArithmeticError):
    """The scheme has failed, which is a result and no fault in the input."""

    def __init__(self, cause: str, depth: float = 0.0, t: float = math.nan) -> None:
        """`depth` is how many standard deviations out it failed, and t is when."""
        super().__init__(cause)
        self.depth, self.t = depth, t


class Driver:
    """For a named scheme. `scale` gives the size of the true solution, and is asked for only in doubt."""

    # The correction for a kink is explicit in y, which would change what a named scheme is stable on.
    CORRECTS_KINKS = False
    # ∂f/∂y in the last step, if that was a controlled one.
    slope: float | Array = 0.0

    def __init__(self, space: Space, scale: Callable[[], float] = lambda: math.inf) -> None:
        stated, (y, z) = space.equation.driver, terminal_of_all(space)
        self.is_system = isinstance(stated, SystemDriver)
        self.own: Any = slice(None) if self.is_system else 0
        self.field, self.jumps, self.kinks = (
            stated.with_switches_as_inputs(self.CORRECTS_KINKS and not isinstance(space, ImplicitSpace))
            if space.averages_switches
            else Switched(stated, {}, {})
        )
        self.space, self.scale, self.evaluations = space, scale, 0
        # The values that the present period starts from, and the field's named inputs in the present step.
        self.terminal, self.inputs = (y, z), dict[str, Array]()
        # The greatest mean of |y| so far.
        self.largest = self._known_scale = self._size(y)
        self._reads_x, self._reads_y = self.field.depends_on("x"), stated.depends_on("y")
        self._is_affine_in_y = stated.is_affine_in_y

    def values(self, t: float, y: Array, z: Array) -> Array:
        weight, y, z = self.space.driver_weight(t), self.space.trusted_y(y), self._prepared(t, y, z, 0.0)
        self.evaluations += 1
        f = np.empty(y.shape)
        f[...] = self.stage(t, z, with_slope=False)(y)[0]
        if not math.isfinite(np.add.reduce(f, axis=None)):
            f[self.own] = self._mended(t, y[self.own], z[self.own])
        return f if weight is None else weight * f

    def implicit(self, t: float, known: Array, guess: Array, z: Array, h_b0: float) -> tuple[Array, Array]:
        """y = known + h_b0·f(t, x, y, z), and f there.

        Any integrals over the jumps are those of the guess.
        """
        if not self._reads_y:
            f = self.values(t, guess, z)
            return known + h_b0 * f, f
        space, z = self.space, self._prepared(t, guess, z, h_b0)
        weight, trusted = space.driver_weight(t), space.trusted_y(known)
        y, f = self._solved(t, trusted, space.trusted_y(guess), z, h_b0 if weight is None else h_b0 * weight)
        return y if trusted is known else y + (known - trusted), f if weight is None else weight * f

    def stage(self, t: float, z: Array, with_slope: bool) -> Callable[[Array], tuple[Any, ...]]:
        """y ↦ (f,), or (f, ∂f/∂y). Each need only broadcast to the shape of y."""
        x = self.space.points(t) if self._reads_x else ()
        stage = self.field.with_slope_at(t, x) if with_slope else self.field.at(t, x)
        own = self.own
        return lambda y: stage(y[own], z[own], **self.inputs)

    def linearised(self, t: float) -> Linearised:
        """For an implicit space. Its slopes in z and u_xx are differences, which take one side of a kink."""
        space, name, reads_z = self.space, hessian_name(0, 0), self.field.depends_on("z")
        x = space.points(t) if self._reads_x else ()
        with_slope, plain = self.field.with_slope_at(t, x), self.field.at(t, x) if reads_z else None
        coupling = space.equation.stated.coupling
        self.inputs = {each: space.indicator(gap(t, space.points(t))) for each, gap in self.jumps.items()}
        if isinstance(self.field, SystemDriver):
            return partial(self._linearised_system, self.field, with_slope, t)

        def linearised(
            y: Array, z: Array, second: tuple[Array, Array] | None
        ) -> tuple[Array, Any, list[Any], Any]:
            self.evaluations += 2 + len(z) * reads_z
            if self.field.integrands:
                self.inputs |= space.integrals(t, y, z)
            if second and coupling and coupling.is_second_order:
                self.inputs[name] = second[0]
            (f, self.slope), in_z, in_bend = with_slope(y, z, **self.inputs), [0.0] * len(z), 0.0
            if plain is not None:
                # So large a z, or u_xx, would change y as much as it is large. Steps beside those clear
                # round-off.
                typical_z = (np.abs(y) + np.abs(f) * space.equation.T) / math.sqrt(space.equation.T)
                for k, step in enumerate(forward_step(z, typical_z)):
                    shifted = [*z[:k], z[k] + step, *z[k + 1 :]]
                    in_z[k] = np.nan_to_num((plain(y, shifted, **self.inputs)[0] - f) / step)
            if plain is not None and second and name in self.inputs:
                bend, sigma = second
                step = forward_step(bend, typical_z / (sigma**2 * math.sqrt(space.equation.T) + 1e-100))
                in_bend = np.nan_to_num((plain(y, z, **self.inputs | {name: bend + step})[0] - f) / step)
            if not math.isfinite(np.add.reduce(f + self.slope, axis=None)):
                f, self.slope = self._mended(t, y, z), np.where(np.isfinite(self.slope), self.slope, 0)
            return f + 0 * y, self.slope, in_z, in_bend

        return linearised

    def _linearised_system(
        self, field: SystemDriver, with_slope: Stage, t: float, y: Array, z: Array, second: object
    ) -> tuple[Array, Any, list[Any], Any]:
        T, (f, in_y) = self.space.equation.T, with_slope(y, z, **self.inputs)
        self.evaluations += 2
        if not math.isfinite(np.add.reduce(f, axis=None) + np.add.reduce(in_y, axis=None)):
            f, in_y = self._mended(t, y, z), np.where(np.isfinite(in_y), in_y, 0)
        self.slope, in_z = rates_of(in_y) if in_y.ndim == 3 else in_y, np.zeros((z.shape[1], len(y), 1))
        if field.depends_on("z"):
            step = forward_step(z, (np.abs(y) + np.abs(f) * T)[:, None] / math.sqrt(T))
            in_z = field.slopes_in_z(t, self.space.points(t), y, z, step, **self.inputs)
        return f, in_y, list(in_z), 0.0

    def watch(self, t: float, y: Array) -> None:
        """Raise if an accepted level has grown out of all proportion."""
        if (size := self._size(y)) <= self.largest:
            return
        if not math.isfinite(size):
            raise Diverged(f"the iterate overflows at t = {t:.4g}")
        if size > _DIVERGENCE_FACTOR * self._known_scale:
            self._known_scale = max(self._known_scale, self.scale())
        if size > _DIVERGENCE_FACTOR * self._known_scale:
            raise Diverged(
                f"at t = {t:.4g} the iterate is over {_DIVERGENCE_FACTOR} times the problem's scale"
            )
        self.largest = size

    def _size(self, y: Array) -> float:
        return float(np.abs(y).dot(self.space.importance).max())

    def _prepared(self, t: float, y: Array, z: Array, h_b0: float) -> Array:
        """The z that the field is to read. Its named inputs are set to go with that."""
        space = self.space
        inputs = self.field.inputs_from(t, space.points, z[0], space.z_from)
        self.inputs = {name: space.trusted_z(values) for name, values in inputs.items()}
        if self.field.integrands:
            self.inputs |= space.integrals(t, y[0], z[0])
        for name, gap in self.jumps.items():
            self.inputs[name] = space.indicator(gap(t, space.points(t)))
        return space.trusted_z(z)

    def _solved(
        self, t: float, known: Array, guess: Array, z: Array, h_b0: float | Array
    ) -> tuple[Array, Array]:
        """To round-off."""
        iterates, before = newton_iterates(self.stage(t, z, with_slope=True), known, guess, h_b0), 0.0
        most_steps = _NEWTON_STEPS_OF_A_SYSTEM if self.is_system else _NEWTON_STEPS
        for y, f, change, _ in islice(iterates, most_steps):
            self.evaluations += 2
            if self._is_affine_in_y and math.isfinite(np.vdot(change, change)):
                return y, f
            relative = change / (np.abs(y) + np.abs(y).dot(self.space.importance)[:, None] + 1e-150)
            error = math.sqrt(np.vdot(relative, relative))
            if error <= _ARRIVED or error * error <= _NEGLIGIBLE_STEP * before:
                return y, f
            before = error if math.isfinite(error) else 0.0
            if not (math.isfinite(error) or self.is_system):
                break
        if self.is_system:
            return self._unsolved(t, known, z, h_b0, f, ~(np.abs(relative) <= _NEARLY_ARRIVED).all(axis=0))
        y = np.where(np.abs(change) <= _ARRIVED * np.abs(y), y, np.nan)
        f = self._bracketed(t, known[0], y[0], z[0], np.broadcast_to(h_b0, self.space.size))[None]
        return known + h_b0 * f, f

    def _unsolved(
        self, t: float, known: Array, z: Array, h_b0: float | Array, f: Array, nodes: Mask
    ) -> tuple[Array, Array]:
        """y and f of a system, on some of whose nodes Newton's method has failed."""
        if not np.isfinite(known.sum() + z.sum()):
            raise Diverged(f"the iterate overflows at t = {t:.4g}")
        is_defined = np.isfinite(self.field(t, self.space.points(t), known, z, **self.inputs))
        self._blame(t, nodes & ~is_defined, known, z)
        if (nodes & self.space.needed).any():
            raise Diverged(f"no solution is found of the implicit equation at t = {t:.4g}")
        f = np.array([filled_in(row, nodes) for row in f])
        return known + h_b0 * f, f

    def _bracketed(self, t: float, known: Array, y: Array, z: Array, h_b0: Array) -> Array:
        """f at the solution, which is NaN in y where Newton's method has failed."""
        if not np.isfinite(known.sum() + z.sum()):
            raise Diverged(f"the iterate overflows at t = {t:.4g}")
        x = self.space.points(t)

        def f(y: Array, nodes: Array) -> Array:
            self.evaluations += 1
            inputs = {name: values[nodes] for name, values in self.inputs.items()}
            return self.field(t, [coordinate[nodes] for coordinate in x], y, z[:, nodes], **inputs)

        # Where the driver has no weight, there is nothing to solve.
        y[h_b0 == 0] = known[h_b0 == 0]
        is_defined = np.isfinite(self.field(t, x, known, z, **self.inputs))
        if (nodes := np.flatnonzero(~np.isfinite(y) & is_defined)).size:
            y[nodes] = bracketed(f, known, h_b0, nodes)
        unsolved = ~np.isfinite(y)
        self._blame(t, unsolved & ~is_defined, known, z)
        if (unsolved & self.space.needed).any():
            raise Diverged(f"the implicit equation has no solution at t = {t:.4g}")
        return filled_in((y - known) / h_b0, unsolved | (h_b0 == 0))

    def _mended(self, t: float, y: Array, z: Array) -> Array:
        """f, where the quick evaluation has left values that are not finite."""
        self.watch(t, y)
        f = self.field(t, self.space.points(t), y, z, **self.inputs)
        self._blame(t, ~np.isfinite(f), y, z)
        return _filled_in(f, ~np.isfinite(f))

    def _undefined(self, t: float, faulty: Mask, y: Array, z: Array) -> Mask:
        """Those of the faulty nodes that matter: where the process goes, and not at one point alone."""
        return (
            faulty
            & self.space.needed
            & self.field.is_undefined_around(t, self.space.points(t), y, z, **self.inputs)
        )

    def _blame(self, t: float, faulty: Mask, y: Array, z: Array) -> None:
        """Raise if the driver is undefined where it matters: for the input, or for the scheme."""
        if not (faulty := self._undefined(t, faulty, y, z)).any():
            return
        x, node = self.space.points(t), int(np.where(faulty, self.space.importance, -1).argmax())
        error = self.field.undefined(node, t, x, y, z)
        sane_y, sane_z = (each[self.own] for each in self.terminal)
        # It is the scheme's fault if sane values do no harm, and a robust scheme never gets there.
        if (
            np.isfinite(self.field(t, x, sane_y, sane_z, **self.inputs).flat[node])
            and self.scale() < math.inf
        ):
            raise Diverged(f"the iterate has left the driver's domain: {error}")
        raise error


class ControlledDriver(Driver):
    """For steps whose length is controlled: it leaves a failure to the control, which tries a shorter one."""

    CORRECTS_KINKS = True
    # The most that y has been moved, in the mean, to bring it into the driver's domain.
    excursion = _latest_excursion = 0.0

    def watch(self, t: float, y: Array) -> None:
        self.excursion = max(self.excursion, self._latest_excursion)
        self.largest = max(self.largest, *np.abs(y).dot(self.space.central).tolist())

    def curvature(self, t: float, y: Array, z: Array) -> Array:
        """About |∂²f/∂z²|, over the range of z itself, so that a kink has one too."""
        size = np.abs(z).sum(axis=1)
        shift = (size + size.dot(self.space.importance)[:, None] + 1e-100) / 2
        along = shift[:, None] / np.sqrt(z.shape[1])
        self.evaluations += 3
        lower, middle, upper = (
            self.stage(t, z + side * along, with_slope=False)(y)[0] for side in (-1, 0, 1)
        )
        bend = np.abs(lower - 2 * middle + upper)
        return np.where(bend > 1e-12 * np.abs(middle), bend / (shift**2).sum(axis=0, keepdims=True), 0)

    def drift_squared(self, t: float, y: Array, z: Array, node: int) -> float:
        """|∂f/∂z|² on a node, at z = 0 so that ripples add nothing. h times it must be under 1."""
        total = 0 * y
        for shift in np.eye(z.shape[1])[..., None]:
            self.evaluations += 2
            ahead, behind = (self.stage(t, 0 * z + side * shift, with_slope=False)(y)[0] for side in (1, -1))
            total = total + ((ahead - behind) / 2) ** 2
        return float(np.nan_to_num(total[:, node].max(), posinf=0))

    def _prepared(self, t: float, y: Array, z: Array, h_b0: float) -> Array:
        z, self._latest_excursion = super()._prepared(t, y, z, h_b0), 0.0
        for name, gap in self.kinks.items():
            if h_b0 * np.minimum.reduce(self.slope, axis=None) < -_STIFF_SLOPE:
                self.inputs[name] = np.zeros(self.space.size)
            else:
                self.inputs[name] = self.space.kink_correction(
                    gap.at(t, self.space.points(t))(y[self.own], z[self.own])[0]
                )
        return z

    def _solved(
        self, t: float, known: Array, guess: Array, z: Array, h_b0: float | Array
    ) -> tuple[Array, Array]:
        """The guess is within the step's tolerance, so two of Newton's steps need no test of their own."""
        stage = self.stage(t, z, with_slope=True)

        def linearised(y: Array) -> tuple[Any, ...]:
            self.evaluations += 2
            f, slope = stage(y)
            if math.isfinite(np.add.reduce(f + slope, axis=None)):
                return f, slope
            return self._mended(t, y[self.own], z[self.own]), np.where(np.isfinite(slope), slope, 0)

        iterates = newton_iterates(linearised, known, guess, h_b0, _LEAST_PIVOT)
        y, f, _, self.slope = next(iterates)
        if not (
            self._is_affine_in_y or np.maximum.reduce(np.abs(h_b0 * self.slope), axis=None) < _GENTLE_SLOPE
        ):
            y, f, _, self.slope = next(iterates)
        return y, f

    def _mended(self, t: float, y: Array, z: Array) -> Array:
        """Ripples take a y or z of 0 a little below it, where a root has no value. So 0 is tried for each."""
        x = self.space.points(t)
        f = self.field(t, x, y, z, **self.inputs)
        for other_y, other_z in ((0 * y, z), (y, 0 * z), (0 * y, 0 * z)):
            faulty = ~np.isfinite(f) & np.isfinite(y)
            f[faulty] = self.field(t, x, other_y, other_z, **self.inputs)[faulty]
            moved = np.abs(y - other_y) + math.sqrt(t) * np.abs(z - other_z).sum(axis=-2)
            self._latest_excursion += float((moved * self.space.importance)[faulty & np.isfinite(f)].sum())
        faulty = ~np.isfinite(f)
        return f if not faulty.any() or self._undefined(t, faulty, y, z).any() else _filled_in(f, faulty)


def _filled_in(f: Array, faulty: Mask) -> Array:
    """Each unknown from its own neighbours."""
    return filled_in(f, faulty) if f.ndim == 1 else np.array(list(map(filled_in, f, faulty)))
