"""The driver on a space's nodes: its values, the implicit equation, and what to make of a failure."""

import math
from collections.abc import Callable

import numpy as np

from bsdelab.arrays import Array, Mask, Points
from bsdelab.expectations.interface import MeasuredSpace, Space
from bsdelab.problems.fields import Field

# An iterate that is this many times the problem's scale has diverged.
DIVERGENCE_FACTOR = 1000
_NEWTON_STEPS = 12
# Where 1 - h·b_0·∂f/∂y is less, the step is far too long, and Newton's method would jump to another root.
_LEAST_PIVOT = 0.5
# Below this |h·b_0·∂f/∂y|, one of its iterations leaves far less than the step's own error.
_GENTLE = 0.05


class Diverged(ArithmeticError):
    """The scheme has failed, which is a result and no fault in the input."""

    def __init__(self, cause: str, depth: float = 0.0, t: float = math.nan) -> None:
        """`depth` is how many standard deviations out it failed, and t is when."""
        super().__init__(cause)
        self.depth, self.t = depth, t


class Driver:
    """`scale` gives the size of the true solution. It may be costly, so it is asked for only in doubt."""

    # The correction is explicit in y, which would change what a named scheme is stable on.
    CORRECTS_KINKS = False

    def __init__(
        self, field: Field, space: Space, terminal: tuple[Array, Array], scale: Callable[[], float]
    ) -> None:
        self.field, self._jumps, self._kinks = field.with_switches_as_inputs(
            len(terminal[1]), self.CORRECTS_KINKS
        )
        self._corrections, self._curvatures = list[Array](), list[Array]()
        self.has_kinks = any(gap.depends_on("yz") for gap in self._kinks)
        self.space, self.terminal, self.scale = space, terminal, scale
        self.evaluations = 0
        self.largest = self._scale = self._size(terminal[0])
        self._has_y = field.depends_on("y")
        self.is_affine = not field.derivative("y").depends_on("y") and not any(
            switch.depends_on("y") for switch in field.switches
        )
        self._reads_x = self.field.depends_on("x")

    def values(self, t: float, y: Array, z: Array) -> Array:
        f, fade = self._values(t, self.space.held(y), self._read(t, z)), self.space.fade(t)
        return f if fade is None else fade * f

    def implicit(self, t: float, known: Array, guess: Array, z: Array, h_b0: float) -> tuple[Array, Array]:
        """y = known + h_b0·f(t, x, y, z), and f there."""
        if not self._has_y:
            f = self.values(t, guess, z)
            return known + h_b0 * f, f
        z, fade = self._read(t, z), self.space.fade(t)
        held = self.space.held(known)
        y, f = self._solved(t, held, self.space.held(guess), z, h_b0 if fade is None else h_b0 * fade)
        return y if held is known else y + (known - held), f if fade is None else fade * f

    def _read(self, t: float, z: Array) -> Array:
        """The z that the driver is to read. If it reads ∇²u too, that comes from the same z."""
        z = self.space.guarded(z)
        if self.field.reads_hessian:
            self._curvatures = self.field.curvatures(t, self.space.points(t), z, self.space.z_from)
        return z

    def _values(self, t: float, y: Array, z: Array) -> Array:
        self.evaluations += 1
        f: Array = self.field.at(t, self._points(t))(y, z)[0]
        return f if math.isfinite(np.add.reduce(f, axis=None)) else self._mended(t, y, z)

    def _solved(
        self, t: float, known: Array, guess: Array, z: Array, h_b0: float | Array
    ) -> tuple[Array, Array]:
        """To round-off."""
        evaluate = self.field.with_slope_at(t, self._points(t))
        y, last = guess, 0.0
        for iteration in range(_NEWTON_STEPS):
            self.evaluations += 2
            f, slope = evaluate(y, z)
            change = (known - y + h_b0 * f) / (1 - h_b0 * slope)
            y = y + change
            if self.is_affine:
                error = 0 * change.dot(change)
            else:
                if iteration == 0:
                    magnitude = np.abs(y)
                    weights = 1 / (magnitude + (self.space.importance.dot(magnitude) + 1e-150))
                relative = change * weights
                error = math.sqrt(relative.dot(relative))
            if error <= 1e-13 or error * error <= 1e-17 * last:
                return y, f + slope * change
            if not math.isfinite(error):
                break
            last = error
        return self._bracketed(t, known, np.where(np.abs(change) <= 1e-13 * np.abs(y), y, np.nan), z, h_b0)

    def watch(self, t: float, y: Array) -> None:
        size = self._size(y)
        if size <= self.largest:
            return
        if not math.isfinite(size):
            raise Diverged(f"the iterate overflows at t = {t:.4g}")
        if size > DIVERGENCE_FACTOR * self._scale:
            self._scale = max(self._scale, self.scale())
        if size > DIVERGENCE_FACTOR * self._scale:
            raise Diverged(
                f"at t = {t:.4g} the iterate is over {DIVERGENCE_FACTOR} times the problem's scale"
            )
        self.largest = size

    def _points(self, t: float) -> Points:
        return self.inputs(t) if self._reads_x else ()

    def inputs(self, t: float) -> Points:
        """x, and then the further coordinates of the driver's jumps and kinks, and ∇²u."""
        x = self.space.points(t)
        if not (self._jumps or self._corrections or self._curvatures):
            return x
        indicators = (self.space.indicator(gap(t, x)) for gap in self._jumps)
        return [*x, *indicators, *self._corrections, *self._curvatures]

    def _size(self, y: Array) -> float:
        return float(self.space.importance.dot(np.abs(y)))

    def _mended(self, t: float, y: Array, z: Array) -> Array:
        self.watch(t, y)
        x = self.inputs(t)
        self.blame(t, ~np.isfinite(self.field(t, x, y, z)), y, z)
        return self.field.defined(t, x, np.zeros_like(self.space.needed), y, z)

    def blame(self, t: float, faulty: Mask, y: Array, z: Array) -> None:
        """Raise if the driver is undefined where the process goes: for the input, or for the scheme."""
        x = self.inputs(t)
        faulty = faulty & self.space.needed & self.field.is_undefined_around(t, x, y, z)
        if not faulty.any():
            return
        index = int(np.where(faulty, self.space.importance, -1).argmax())
        error = self.field.undefined(index, t, x[: len(z)], y, z)
        # It is the scheme's fault if sane values do no harm, and a robust scheme never gets there.
        if np.isfinite(self.field(t, x, *self.terminal)[index]) and self.scale() < math.inf:
            raise Diverged(f"the iterate has left the driver's domain: {error}")
        raise error

    def _bracketed(
        self, t: float, known: Array, y: Array, z: Array, h_b0: float | Array
    ) -> tuple[Array, Array]:
        """Where Newton's method has failed, and y is NaN, close in on a sign change."""
        from scipy.optimize import elementwise

        if not np.isfinite(known.sum() + z.sum()):
            raise Diverged(f"the iterate overflows at t = {t:.4g}")
        x, h_b0 = self.inputs(t), np.broadcast_to(h_b0, y.shape)

        def residual(trial: Array, index: Array) -> Array:
            self.evaluations += 1
            index = np.broadcast_to(index, trial.shape).astype(int)
            f = self.field(t, [coordinate[index] for coordinate in x], trial, z[:, index])
            result: Array = trial - known[index] - h_b0[index] * f
            return result

        at_known = self.field(t, x, known, z)
        index = np.flatnonzero(~np.isfinite(y) & np.isfinite(at_known))
        if index.size:
            start = known[index]
            width = 1e-3 * np.where(start == 0, np.abs((h_b0 * at_known)[index]) + 1e-300, np.abs(start))
            found = elementwise.bracket_root(residual, start, start + width, args=(index,), maxiter=80)
            root = elementwise.find_root(residual, found.bracket, args=(index,))
            # A jump or a pole changes sign too; a jump is as near as the equation comes to a solution.
            is_root = root.success & (np.abs(root.f_x) <= 10 * np.abs((h_b0 * at_known)[index]))
            y[index] = np.where(at_known[index] == 0, start, np.where(is_root, root.x, np.nan))
        unsolved = ~np.isfinite(y)
        self.blame(t, unsolved & ~np.isfinite(at_known), known, z)
        if (unsolved & self.space.needed).any():
            raise Diverged(f"the implicit equation has no solution at t = {t:.4g}")
        f = (y - known) / h_b0
        f[unsolved] = np.interp(np.flatnonzero(unsolved), np.flatnonzero(~unsolved), f[~unsolved])
        return known + h_b0 * f, f


class LinearisedDriver(Driver):
    """For steps whose length is controlled: it leaves a failure to the control, which tries a shorter one."""

    CORRECTS_KINKS = True
    # ∂f/∂y in the last step.
    slope: float | Array = 0.0
    # The most that y has been moved, in the mean, to bring it into the driver's domain.
    excursion = _latest_excursion = 0.0

    def values(self, t: float, y: Array, z: Array) -> Array:
        self._prepare(t, y, z, 0.0)
        return super().values(t, y, z)

    def implicit(self, t: float, known: Array, guess: Array, z: Array, h_b0: float) -> tuple[Array, Array]:
        if self._has_y:
            self._prepare(t, guess, z, h_b0)
        return super().implicit(t, known, guess, z, h_b0)

    def _prepare(self, t: float, y: Array, z: Array, h_b0: float) -> None:
        self._state, self._latest_excursion = (t, y, z), 0.0
        if self._kinks:
            x, z, is_stiff = (
                self.space.points(t),
                self.space.guarded(z),
                h_b0 * np.minimum.reduce(self.slope, axis=None) < -_LEAST_PIVOT,
            )
            gaps = (gap.at(t, x)(y, z)[0] for gap in self._kinks)
            self._corrections = [0 * y if is_stiff else self.space.kink_correction(gap) for gap in gaps]

    def curvature(self) -> Array:
        """About |∂²f/∂z²| in the last step, over the range of z itself, so that a kink has one too."""
        t, y, z = self._state
        size = np.abs(z).sum(axis=0)
        shift = (size + self.space.importance.dot(size) + 1e-100) / 2
        evaluate, along = self.field.at(t, self._points(t)), shift / np.sqrt(len(z))
        self.evaluations += 3
        lower, middle, upper = (evaluate(y, z + side * along)[0] for side in (-1, 0, 1))
        bend = np.abs(lower - 2 * middle + upper)
        return np.where(bend > 1e-12 * np.abs(middle), bend / shift**2, 0)

    def drift_squared(self, node: int) -> float:
        """|∂f/∂z|² in the last step, at z = 0 so that ripples add nothing. h times it must be under 1."""
        t, y, z = self._state
        evaluate, shifts = self.field.at(t, self._points(t)), np.eye(len(z))[..., None] + 0 * z
        self.evaluations += 2 * len(z)
        slopes = np.array([(evaluate(y, shift)[0] - evaluate(y, -shift)[0]) + 0 * y for shift in shifts]) / 2
        return float(np.nan_to_num(slopes[:, node] @ slopes[:, node], posinf=0))

    def _solved(
        self, t: float, known: Array, guess: Array, z: Array, h_b0: float | Array
    ) -> tuple[Array, Array]:
        """The guess is within the step's tolerance, so Newton's method needs no test of its own."""
        evaluate, y = self.field.with_slope_at(t, self._points(t)), guess
        for _ in range(2):
            self.evaluations += 2
            f, slope = evaluate(y, z)
            if not math.isfinite(np.add.reduce(f + slope, axis=None)):
                f, slope = self._mended(t, y, z), np.where(np.isfinite(slope), slope, 0)
            change = (known - y + h_b0 * f) / np.maximum(1 - h_b0 * slope, _LEAST_PIVOT)
            y = y + change
            if self.is_affine or np.maximum.reduce(np.abs(h_b0 * slope), axis=None) < _GENTLE:
                break
        self.slope = slope
        return y, f + slope * change

    def _mended(self, t: float, y: Array, z: Array) -> Array:
        """Ripples take a y or z of 0 a little below it, where a root has no value."""
        x, space = self.inputs(t), self.space
        f = self.field(t, x, y, z)
        for in_y, in_z in ((1, 0), (0, 1), (1, 1)):
            faulty = ~np.isfinite(f) & np.isfinite(y)
            f[faulty] = self.field(t, x, y * (1 - in_y), z * (1 - in_z))[faulty]
            moved = (in_y * np.abs(y) + in_z * math.sqrt(t) * np.abs(z).sum(axis=0)) * space.importance
            self._latest_excursion += float(moved[faulty & np.isfinite(f)].sum())
        faulty = ~np.isfinite(f)
        if faulty.any() and not (faulty & space.needed & self.field.is_undefined_around(t, x, y, z)).any():
            f[faulty] = np.interp(np.flatnonzero(faulty), np.flatnonzero(~faulty), f[~faulty])
        return f

    def watch(self, t: float, y: Array) -> None:
        assert isinstance(self.space, MeasuredSpace)
        self.excursion = max(self.excursion, self._latest_excursion)
        self.largest = max(self.largest, float(self.space.central.dot(np.abs(y))))
