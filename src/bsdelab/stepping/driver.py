"""The driver on a space's nodes: its values, the implicit equation, and what to make of a failure."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bsdelab.arrays import Array, Mask
from bsdelab.expectations.interface import Space
from bsdelab.problems.fields import Field

# An iterate that is this many times the problem's scale has diverged.
DIVERGENCE_FACTOR = 1000
_NEWTON_STEPS = 12


class Diverged(ArithmeticError):
    """The scheme has failed, which is a result and no fault in the input."""


class Driver:
    """`scale` gives the size of the true solution. It may be costly, so it is asked for only in doubt."""

    def __init__(
        self, field: Field, space: Space, terminal: tuple[Array, Array], scale: Callable[[], float]
    ) -> None:
        self.field, self.space, self.terminal, self.scale = field, space, terminal, scale
        self.evaluations = 0
        self.largest = self._scale = self._size(terminal[0])
        self._has_y = field.depends_on("y")
        self.is_affine = not field.derivative("y").depends_on("y") and not any(
            switch.depends_on("y") for switch in field.switches
        )
        self._reads_x = field.depends_on("x")

    def values(self, t: float, y: Array, z: Array) -> Array:
        self.evaluations += 1
        f: Array = self.field.at(t, self._points(t))(y, z)[0]
        return f if math.isfinite(np.add.reduce(f, axis=None)) else self._mended(t, y, z)

    def implicit(self, t: float, known: Array, guess: Array, z: Array, h_b0: Any) -> tuple[Array, Array]:
        """y = known + h_b0·f(t, x, y, z) to round-off, and f there."""
        if not self._has_y:
            f = self.values(t, known, z)
            return known + h_b0 * f, f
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

    def _points(self, t: float) -> Any:
        return self.space.points(t) if self._reads_x else None

    def _size(self, y: Array) -> float:
        return float(self.space.importance.dot(np.abs(y)))

    def _mended(self, t: float, y: Array, z: Array) -> Array:
        self.watch(t, y)
        x = self.space.points(t)
        self._blame(t, ~np.isfinite(self.field(t, x, y, z)), y, z)
        return self.field.defined(t, x, np.zeros_like(self.space.needed), y, z)

    def _blame(self, t: float, faulty: Mask, y: Array, z: Array) -> None:
        """Raise if the driver is undefined where the process goes: for the input, or for the scheme."""
        faulty = faulty & self.space.needed
        if not faulty.any():
            return
        x = self.space.points(t)
        index = int(np.where(faulty, self.space.importance, -1).argmax())
        error = self.field.undefined(index, t, x, y, z)
        # It is the scheme's fault if sane values do no harm, and a robust scheme never gets there.
        if np.isfinite(self.field(t, x, *self.terminal)[index]) and self.scale() < math.inf:
            raise Diverged(f"the iterate has left the driver's domain: {error}")
        raise error

    def _bracketed(self, t: float, known: Array, y: Array, z: Array, h_b0: Any) -> tuple[Array, Array]:
        """Where Newton's method has failed, and y is NaN, close in on a sign change."""
        from scipy.optimize import elementwise

        if not np.isfinite(known.sum() + z.sum()):
            raise Diverged(f"the iterate overflows at t = {t:.4g}")
        x, h_b0 = self.space.points(t), np.broadcast_to(h_b0, y.shape)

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
        self._blame(t, unsolved & ~np.isfinite(at_known), known, z)
        if (unsolved & self.space.needed).any():
            raise Diverged(f"the implicit equation has no solution at t = {t:.4g}")
        f = (y - known) / h_b0
        f[unsolved] = np.interp(np.flatnonzero(unsolved), np.flatnonzero(~unsolved), f[~unsolved])
        return known + h_b0 * f, f


class FadedDriver(Driver):
    """Switched off next to the edges.

    The iterate is wrong there, which is harmless unless a driver such as -y² blows that error up.
    """

    def values(self, t: float, y: Array, z: Array) -> Array:
        f: Array = self.space.fade * super().values(t, y, z)
        return f

    def implicit(self, t: float, known: Array, guess: Array, z: Array, h_b0: Any) -> tuple[Array, Array]:
        y, f = super().implicit(t, known, guess, z, h_b0 * self.space.fade)
        return y, self.space.fade * f
