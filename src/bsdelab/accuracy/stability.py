"""Whether a named scheme amplifies errors, at the slopes of the driver that its run has met.

Stability in the paper is a limit as h → 0. At a given h, freeze the slopes: a wave of the error then obeys
a linear recurrence, whose largest root is its growth in one step.
"""

import math

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import Space
from bsdelab.problems.systems.driver import SystemDriver
from bsdelab.schemes.scheme import Scheme
from bsdelab.schemes.stages import stages_of
from bsdelab.stepping.loop import Level

# The slopes are read within so many standard deviations, where an error would have weight.
_CORE = 2.0
# Those of a system are read at no more than so many nodes, since each takes the eigenvalues of a matrix.
_NODES_OF_A_SYSTEM = 8
# They are read at so many levels, spread over the run.
LEVELS_READ = 3
# Wave numbers, times √h. Diffusion wipes shorter ones out within a step.
_WAVES = np.array([0, 0.3, 0.6, 0.9, 1.2, 1.6, 2.2])
# Every built-in scheme up to r = 8 is stable while h times the slopes is less.
_HARMLESS = 0.01
# Growth by this factor over the whole run lifts the errors of the first steps above the scheme's own.
_GROWTH = 1e4
# Growth by more than this in each step is fast.
_FAST_ROOT = 1.25
# Then this factor over the run matters already, since so few steps make large errors.
_FAST_GROWTH = 10.0


class Amplification:
    """Takes in a few levels of a run. Waves that the slope in z amplifies are followed only `with_z`."""

    def __init__(self, scheme: Scheme, space: Space, with_z: bool) -> None:
        self.equation, self.scheme, self.space, self.with_z = space.equation, scheme, space, with_z
        self.core = np.flatnonzero(space.squared_depth <= max(_CORE**2, space.squared_depth.min()))
        self.roots: list[float] = []

    def read(self, level: Level, h: float) -> None:
        f, core = self.equation.driver, self.core
        if isinstance(f, SystemDriver):
            return self._add(*self._of_system(f, level, h), h)

        def slope(name: str) -> Array:
            if not f.depends_on(name[0]):
                return np.zeros(1)
            x = [each[core] for each in self.space.points(level.t)]
            return np.nan_to_num(
                f.derivative(name)(level.t, x, level.y[0, core], level.z[0][:, core]), posinf=0, neginf=0
            )

        in_y = h * min(float(slope("y").min()), 0)
        in_z = sum(slope(f"z{j + 1}") ** 2 for j in range(self.equation.d)) if self.with_z else 0.0
        return self._add(in_y, h * float(np.max(in_z)), h)

    def _of_system(self, f: SystemDriver, level: Level, h: float) -> tuple[complex, float]:
        """From the eigenvalues of its slopes, at a few nodes."""
        nodes = self.core[:: len(self.core) // _NODES_OF_A_SYSTEM + 1]
        x = [each[nodes] for each in self.space.points(level.t)]
        in_y, in_z = f.jacobians(level.t, x, level.y[:, nodes], level.z[..., nodes], self.equation.T)
        rates = np.linalg.eigvals(np.moveaxis(in_y, -1, 0)).ravel()
        rates = rates - rates.real.clip(0)
        speeds = np.abs(np.linalg.eigvals(np.moveaxis(in_z, -1, 1))).max(axis=2)
        return h * rates[np.abs(rates).argmax()], h * float((speeds**2).sum(axis=0).max()) * self.with_z

    def _add(self, in_y: complex, in_z: float, h: float) -> None:
        if max(abs(in_y), in_z) > _HARMLESS:
            # Without a slope in z, a constant error grows the fastest.
            shortest = math.pi * self.space.z_gain * math.sqrt(h) if in_z > 0 else 0
            waves = _WAVES[shortest >= _WAVES]
            self.roots.append(
                _largest_root(self.scheme, in_y, 1j * waves * math.sqrt(in_z), np.exp(waves**2 / -2))
            )

    def warning(self, n: int) -> str:
        digits = sum(math.log10(max(root, 1)) for root in self.roots) * n / LEVELS_READ
        if digits <= math.log10(_FAST_GROWTH if max(self.roots, default=0) > _FAST_ROOT else _GROWTH):
            return ""
        return (
            f"the scheme is unstable on this driver at this step: each step multiplies an error by up to "
            f"{max(self.roots):.3g}, and the run by about 1e{digits:.0f}. The values are the scheme's own, "
            "and may be far from the solution. Use more steps, a smaller r, or for a stiff driver BDF"
        )


def _largest_root(scheme: Scheme, in_y: complex, in_z: Array, damping: Array) -> float:
    """There is one matrix for each wave."""
    matrices = (_of_stages if scheme.has_stages else _of_lags)(scheme, in_y, in_z[:, None], damping[:, None])
    return float(np.abs(np.linalg.eigvals(matrices)).max()) if np.isfinite(matrices).all() else math.inf


def _of_lags(scheme: Scheme, in_y: complex, in_z: Array, damping: Array) -> Array:
    """The state is Y, then h·f, and then Z's part of h·f, at the r later levels."""
    r, b, zeros = scheme.r, np.array(scheme.b, dtype=float), (0,) * scheme.r
    powers = np.tile(damping ** np.arange(1, r + 1), 3)
    known, for_z, predicted, carried = (
        np.array([*of_y, *of_f, *of_z], dtype=float) * powers
        for of_y, of_f, of_z in (
            (scheme.a, b[1:], zeros),
            (scheme.alpha, scheme.beta, zeros),
            (scheme.a, scheme.predictor or b[1:], zeros),
            (zeros, zeros, scheme.gamma or zeros),
        )
    )
    from_z = in_z * for_z + carried
    if scheme.predictor is None:
        y = (known + b[0] * from_z) / (1 - b[0] * in_y)
    else:
        y = known + b[0] * (in_y * predicted + from_z)
    matrices = np.tile(np.eye(3 * r, k=-1, dtype=complex), (len(damping), 1, 1))
    matrices[:, 0], matrices[:, r], matrices[:, 2 * r] = y, in_y * y + from_z, from_z
    return matrices


def _of_stages(scheme: Scheme, in_y: complex, in_z: Array, damping: Array) -> Array:
    """The state is Y and h·f at the later level."""
    c, a, alpha = (np.array(each, dtype=float) for each in stages_of(scheme)[:3])
    later, *F = np.eye(2)
    for j in range(1, len(c)):
        known, for_z = (
            damping ** c[j] * later + sum(row[k] * damping ** (c[j] - c[k]) * F[k] for k in range(j))
            for row in (a[j], alpha[j])
        )
        if scheme.z == "gradient":
            y = for_z = known / (1 - a[j, j] * (in_y + in_z))
        else:
            y = (known + a[j, j] * in_z * for_z) / (1 - a[j, j] * in_y)
        F.append(in_y * y + in_z * for_z)
    return np.stack([y, F[-1]], axis=1)
