"""The axes of a train: orthonormal directions in the space of W.

W turned is a Brownian motion still. So a train may have its axes along the directions in which the data
vary, and needs none along which they do not. Those directions are the leading singular vectors of the data's
gradients at random points, as in Constantine, "Active Subspaces".
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bsdelab.arrays import Array
from bsdelab.numerics.spectra import has_kink
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import Field

# The data's gradients are taken at so many points.
_GRADIENT_POINTS = 32
# A gradient is a central difference over so many standard deviations.
_DIFFERENCE = 1e-5
# The points of so many differences are held at once that they are up to this many numbers.
_NUMBERS_AT_ONCE = 1_000_000
# Data that change by less than this share of their size along a direction are constant along it.
_CONSTANT = 1e-8
# A singular value of the gradients under this share of the first is the error of the differences.
_NEGLIGIBLE_DIRECTION = 1e-6
# Whether the data are constant along a direction, or meet a kink, is tried at so many points.
_TRIALS = 2000
# The trial points are spread up to so many times as wide as W is.
_TRIAL_SPREAD = 2.5
# Data that vary in at most so many directions get axes along just those.
_FEW_DIRECTIONS = 4
# A direction leads only if it has more than this share of the squared gradients.
_LEADING_SHARE = 0.15
# A direction leads only if it has so many times the share that each would have if all were alike.
_TIMES_EVEN_SHARE = 1.5
# Kinks in Python functions are looked for along so many lines, the first of them near the diagonal.
_KINK_LINES = 4
# Each line of the search for kinks has so many points.
_KINK_POINTS = 4096
# A driver that depends on t is sampled at these shares of T. They are irregular, so no season hides a source.
_DRIVER_TIMES = (0.97, 0.59, 0.13)


class Frame:
    """`axes` is shaped (d, m). The first `leading` of them carry most of the data's variation."""

    def __init__(self, equation: Equation, axes: Array, leading: int = 0) -> None:
        assert equation.process.walk is not None
        self.walk, self.axes, self.leading = equation.process.walk, axes, leading
        self.loading = self.walk.sigma @ axes
        self.d, self.m = axes.shape
        self.is_plain = self.d == self.m and bool((axes == np.eye(self.d)).all())

    def points(self, t: float, w: Array) -> Array:
        """X from W along the axes."""
        return self.walk.state(t, self.loading @ w)


class Data:
    """What of an equation depends on x: the terminal condition, the driver, and where they have kinks."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.whole = equation, Frame(equation, np.eye(equation.d))
        self.walk = self.whole.walk
        g, f, T = equation.terminal, equation.driver, equation.T
        self.parts: list[tuple[Field, float]] = [(field, T) for field in (g, *g.switches)]
        times = _DRIVER_TIMES if f.depends_on("t") else _DRIVER_TIMES[:1]
        self.parts += [
            (part, share * T) for part in (f, *f.switches) if part.depends_on("x") for share in times
        ]
        typical = g(T, self.whole.points(T, np.sqrt(T) * self.normal(_GRADIENT_POINTS)))
        # The values of y, and the sizes of z, at which the driver is sampled.
        self._y = (
            np.resize(typical[np.isfinite(typical) & (typical != 0)], _GRADIENT_POINTS)
            if typical.any()
            else typical + 1
        )

    def normal(self, count: int, seed: int = 0) -> Array:
        return np.random.default_rng(seed).standard_normal((self.equation.d, count))

    def values(self, xi: Array, period: int = _GRADIENT_POINTS) -> Array:
        """Each part at W = √T ξ, shaped (parts, points). Points a `period` apart share their y and z."""
        T, which = self.equation.T, np.arange(xi.shape[1]) % period
        y = self._y[which]
        z = (
            (self.normal(_GRADIENT_POINTS, 1) * self._y / np.sqrt(T * len(xi)))[:, which]
            if self.parts[1:]
            else None
        )
        noise = self.walk.sigma @ (np.sqrt(T) * xi)
        return finite(np.array([field(t, self.walk.state(t, noise), y, z) for field, t in self.parts]))

    @cached_property
    def _gradients(self) -> Array:
        """Shaped (d, samples), each part's with a sum of squares of 1."""
        xi, d, slopes = self.normal(_GRADIENT_POINTS), self.equation.d, []
        for units in np.array_split(np.eye(d), 1 + d * d * _GRADIENT_POINTS // _NUMBERS_AT_ONCE, axis=1):
            ahead, behind = (
                self.values((xi[:, None] + step * units[..., None]).reshape(d, -1))
                for step in (_DIFFERENCE, -_DIFFERENCE)
            )
            slopes.append((ahead - behind).reshape(len(self.parts), -1, _GRADIENT_POINTS))
        found = np.concatenate(slopes, axis=1)
        found /= np.abs(found).max(axis=(1, 2), keepdims=True) + 1e-300
        return np.hstack(list(found / (np.linalg.norm(found, axis=(1, 2), keepdims=True) + 1e-300)))

    @cached_property
    def _trials(self) -> tuple[Array, Array]:
        xi = self.normal(_TRIALS, 2) * np.linspace(0.5, _TRIAL_SPREAD, _TRIALS)
        return xi, self.values(xi)

    def varies_only_along(self, axes: Array) -> bool:
        xi, values = self._trials
        changes = np.abs(self.values(axes @ (axes.T @ xi)) - values)
        return bool(
            (changes <= _CONSTANT * (np.abs(values) + np.abs(values).mean(axis=1, keepdims=True))).all()
        )

    def meets_terminal_kink(self) -> bool:
        """Whether points that are spread wider than X lie on both sides of one that the formula names."""
        return any(map(changes_sign, self._trials[1][1 : 1 + len(self.equation.terminal.switches)]))

    def has_unnamed_kink(self, key: str) -> bool:
        """Whether the "terminal" condition or the "driver" is a Python function with a kink or a jump."""
        if key not in self.equation.callables:
            return False
        field, T = getattr(self.equation, key), self.equation.T
        return any(has_kink(field(T, *self._line(seed))) for seed in range(_KINK_LINES))

    def _line(self, seed: int) -> tuple[Array, Array, Array]:
        """x, y and z along a random line, which reaches four standard deviations to either side."""
        T, along = self.equation.T, np.linspace(-4, 4, _KINK_POINTS)
        through, direction, z, turn = self.normal(4, seed).T[..., None]
        direction = direction + 1 if seed == 0 else direction
        x = self.whole.points(T, np.sqrt(T) * (through + along * direction / np.linalg.norm(direction)))
        return x, self._y[seed] * (1 + along / 2), self._y[seed] * (z + along * turn) / np.sqrt(T * len(z))

    def frames(self) -> Iterator[Frame]:
        """Those worth trying.

        If the data vary in few directions, just those. Otherwise the coordinates that the data use, the same
        turned so that the leading directions come first, and the principal axes of a correlated X.
        """
        equation, d = self.equation, self.equation.d
        is_used = np.count_nonzero(self._gradients, axis=1) > 0
        # A train has at least one axis.
        plain = np.eye(d)[:, is_used] if is_used.any() else np.eye(d, 1)
        if not (is_used.all() or self.varies_only_along(plain)):
            plain = np.eye(d)
        directions, sizes, _ = np.linalg.svd(self._gradients, full_matrices=False)
        count = int((sizes > _NEGLIGIBLE_DIRECTION * sizes[0]).sum())
        if 0 < count <= min(_FEW_DIRECTIONS, plain.shape[1] - 1) and self.varies_only_along(
            directions[:, :count]
        ):
            yield Frame(equation, directions[:, :count], count)
            return
        yield Frame(equation, plain, leading=1 if plain.shape[1] == 1 else 0)
        shares = sizes[:_FEW_DIRECTIONS] ** 2 / ((sizes**2).sum() + 1e-300)
        if leading := int((shares > max(_LEADING_SHARE, _TIMES_EVEN_SHARE / plain.shape[1])).sum()):
            # Completed by Gram and Schmidt, so that each further axis is still mostly one coordinate.
            completed, _ = np.linalg.qr(
                np.hstack([plain.T @ directions[:, :leading], np.eye(plain.shape[1])])
            )
            yield Frame(equation, plain @ completed, leading)
        covariance = self.walk.sigma.T @ self.walk.sigma
        if np.count_nonzero(covariance) > d:
            variances, principal = np.linalg.eigh(covariance)
            yield Frame(equation, principal[:, variances > 1e-14 * variances[-1]][:, ::-1])


def changes_sign(gap: Array) -> bool:
    return bool((gap > 0).any() and not (gap > 0).all())


def finite(values: Array) -> Array:
    """0 where a formula is undefined or overflows."""
    return np.where(np.isfinite(values), values, 0)
