"""The axes of a train: orthonormal directions in the space of W.

W turned is a Brownian motion still. So a train may have its axes along the directions in which the data
vary, and needs none along which they do not.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bsdelab.arrays import Array
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import Field

# Gradients are taken at so many points, by differences over so many standard deviations.
_POINTS, _STEP = 32, 1e-5
# Data that change by less than this share of their range along a direction are constant along it.
CONSTANT = 1e-8
# That is tried at so many points, spread by up to so many standard deviations.
_TRIALS, _SPREAD = 2000, 2.5
# Data that vary in at most so many directions get axes along just those.
_FEW = 4
# Otherwise, a direction leads if it has this share of the squared gradients, and many times its fair share.
_LEADING_SHARE, _TIMES_FAIR = 0.15, 1.5
# Kinks are looked for along so many lines of so many points. At the finest scale smooth data leave round-off,
# and more than this share of the whole is a kink.
_LINES, _LINE_POINTS, _KINK = 4, 4096, 1e-11


class Frame:
    """`axes` is shaped (d, m). The first `leading` of them carry most of the data's variation."""

    def __init__(self, equation: Equation, axes: Array, leading: int = 0) -> None:
        assert equation.walk is not None
        geometric, mu, sigma = equation.walk
        self.axes, self.leading, self.sigma, self.loading = axes, leading, sigma, sigma @ axes
        self.d, self.m = axes.shape
        self.geometric, self.x0 = np.array(geometric), np.array(equation.x0)
        self.rates = mu - np.where(geometric, (sigma**2).sum(axis=1) / 2, 0)
        self.is_plain = self.d == self.m and bool((axes == np.eye(self.d)).all())

    def state(self, t: float, noise: Array) -> Array:
        """X from σW, which is shaped (d, points) and is overwritten."""
        if (shift := self.rates * t + self.x0 * ~self.geometric).any():
            noise += shift[:, None]
        if self.geometric.all():
            np.multiply(np.exp(noise, out=noise), self.x0[:, None], out=noise)
        elif self.geometric.any():
            noise[self.geometric] = self.x0[self.geometric, None] * np.exp(noise[self.geometric])
        return noise

    def points(self, t: float, w: Array) -> Array:
        """X from W along the axes."""
        return self.state(t, self.loading @ w)

    def locate(self, t: float | Array, x: Array) -> Array:
        """W itself, from points shaped (d, count); NaN where X cannot be."""
        start = self.x0[:, None]
        noise = np.where(self.geometric[:, None], np.log(x / start), x - start) - self.rates[:, None] * t
        w = self.inverse @ noise
        return np.where(np.isclose(self.sigma @ w, noise, rtol=1e-9, atol=1e-12).all(axis=0), w, np.nan)

    @cached_property
    def inverse(self) -> Array:
        return np.linalg.pinv(self.sigma)


class Data:
    """What of an equation depends on x: the terminal condition, the driver, and where they have kinks."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.whole = equation, Frame(equation, np.eye(equation.d))
        g, f, T = equation.terminal, equation.driver, equation.T
        self.parts: list[tuple[Field, float]] = [(field, T) for field in (g, *g.switches)]
        if f.depends_on("x"):
            # Irregular, so that no season hides a source.
            times = [share * T for share in ((0.97, 0.59, 0.13) if f.depends_on("t") else (0.97,))]
            self.parts += [(field, t) for field in (f, *f.switches) for t in times if field.depends_on("x")]
        typical = g(T, self.whole.points(T, np.sqrt(T) * self.normal(_POINTS)))
        self._y = (
            np.resize(typical[np.isfinite(typical) & (typical != 0)], _POINTS)
            if typical.any()
            else typical + 1
        )

    def normal(self, count: int, seed: int = 0) -> Array:
        return np.random.default_rng(seed).standard_normal((self.equation.d, count))

    def values(self, xi: Array, period: int = _POINTS) -> Array:
        """Each part at W = √T ξ, shaped (parts, points). Points a `period` apart share their y and z."""
        T, which = self.equation.T, np.arange(xi.shape[1]) % period
        y = self._y[which]
        z = (self.normal(_POINTS, 1) * self._y / np.sqrt(T * len(xi)))[:, which] if self.parts[1:] else None
        noise = self.whole.sigma @ (np.sqrt(T) * xi)
        found = np.array([field(t, self.whole.state(t, noise.copy()), y, z) for field, t in self.parts])
        return np.where(np.isfinite(found), found, 0)

    @cached_property
    def _gradients(self) -> Array:
        """Shaped (d, samples), each part's with a sum of squares of 1."""
        xi, d, slopes = self.normal(_POINTS), self.equation.d, []
        for units in np.array_split(np.eye(d), 1 + d * d * _POINTS // 1_000_000, axis=1):
            ahead, behind = (
                self.values((xi[:, None] + step * units[..., None]).reshape(d, -1))
                for step in (_STEP, -_STEP)
            )
            slopes.append((ahead - behind).reshape(len(self.parts), -1, _POINTS))
        found = np.concatenate(slopes, axis=1)
        found /= np.abs(found).max(axis=(1, 2), keepdims=True) + 1e-300
        return np.hstack(list(found / (np.linalg.norm(found, axis=(1, 2), keepdims=True) + 1e-300)))

    @cached_property
    def _trials(self) -> tuple[Array, Array]:
        xi = self.normal(_TRIALS, 2) * np.linspace(0.5, _SPREAD, _TRIALS)
        return xi, self.values(xi)

    def varies_only_along(self, axes: Array) -> bool:
        xi, values = self._trials
        changes = np.abs(self.values(axes @ (axes.T @ xi)) - values)
        return bool(
            (changes <= CONSTANT * (np.abs(values) + np.abs(values).mean(axis=1, keepdims=True))).all()
        )

    def meets_terminal_kink(self) -> bool:
        """Whether points that are spread wider than X lie on both sides of one that the formula names."""
        signs = self._trials[1][1 : 1 + len(self.equation.terminal.switches)] > 0
        return bool((signs.any(axis=1) & ~signs.all(axis=1)).any())

    def has_unnamed_kinks(self) -> tuple[bool, bool]:
        """In a terminal condition and a driver that are Python functions, from their spectra along lines."""
        equation, T, found = self.equation, self.equation.T, np.zeros(2, dtype=bool)
        along = np.linspace(-1, 1, _LINE_POINTS)
        window = np.exp(-37 * along**16 - 8 * along**2)
        for seed in range(_LINES * bool(equation.callables)):
            through, direction, z, turn = self.normal(4, seed).T[..., None]
            xi = through + 4 * along * (direction + (seed == 0)) / np.linalg.norm(direction + (seed == 0))
            x = self.whole.points(T, np.sqrt(T) * xi)
            y = self._y[seed] * (1 + 2 * along)
            z = self._y[seed] * (z + 4 * along * turn) / np.sqrt(T * equation.d)
            for k, (key, values) in enumerate(
                (("terminal", equation.terminal(T, x)), ("driver", equation.driver(T, x, y, z)))
            ):
                waves = np.abs(np.fft.rfft(np.nan_to_num(values, posinf=0, neginf=0) * window))
                found[k] |= (
                    key in equation.callables and waves[-len(waves) // 4 :].max() > _KINK * waves.max()
                )
        return bool(found[0]), bool(found[1])

    def frames(self) -> Iterator[Frame]:
        """Those worth trying."""
        equation, d = self.equation, self.equation.d
        is_used = np.count_nonzero(self._gradients, axis=1) > 0
        is_used[0] |= not is_used.any()
        plain = np.eye(d)[:, is_used]
        if not (is_used.all() or self.varies_only_along(plain)):
            plain = np.eye(d)
        directions, sizes, _ = np.linalg.svd(self._gradients, full_matrices=False)
        count = int((sizes > 100 * CONSTANT * sizes[0]).sum())
        if 0 < count <= min(_FEW, plain.shape[1] - 1) and self.varies_only_along(directions[:, :count]):
            yield Frame(equation, directions[:, :count], count)
            return
        yield Frame(equation, plain, int(plain.shape[1] == 1))
        shares = sizes[:_FEW] ** 2 / ((sizes**2).sum() + 1e-300)
        if leading := int((shares > max(_LEADING_SHARE, _TIMES_FAIR / plain.shape[1])).sum()):
            # Completed by Gram and Schmidt, so that each further axis is still mostly one coordinate.
            completed = np.linalg.qr(np.hstack([plain.T @ directions[:, :leading], np.eye(plain.shape[1])]))[
                0
            ]
            yield Frame(equation, plain @ completed, leading)
        covariance = self.whole.sigma.T @ self.whole.sigma
        if np.count_nonzero(covariance) > d:
            variances, principal = np.linalg.eigh(covariance)
            yield Frame(equation, principal[:, variances > 1e-14 * variances[-1]][:, ::-1])
