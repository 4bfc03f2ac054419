"""The bound on data beyond a space, for each unknown of an equation.

A system has no comparison principle. So each unknown is bounded as a scalar equation, in which the others
are as they are at T, and its driver is made to gain at least what the linearised system does. For a weight
exp(-k(D - x)), that is the greatest real part of the eigenvalues of ∂f/∂y + k·∂f/∂z, which stays small under
stiff switching. The bounds then reach the other unknowns by their `influence`.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.expectations.unseen.outside import BANDS, DECAYS, Outside
from bsdelab.problems.equation import Equation
from bsdelab.problems.systems.influence import dependence, influence
from bsdelab.problems.systems.system import System, place_of

# A nonlinear system is linearised at these shares of the way from the data near x0 to those far out.
_SHARES = (0.0, 0.5, 1.0)
# The speed at which it carries data is found from the weights with these of the decays.
_DECAYS = DECAYS[[0, 3]]


class Outsides:
    """`build` makes the bound of a scalar equation."""

    def __init__(self, equation: Equation, build: Callable[[Equation], Outside]) -> None:
        self.equation = equation
        is_coupled = isinstance(equation, System) and (equation.driver.couples_y or equation.driver.couples_z)
        if isinstance(equation, System) and is_coupled:
            self.each = [build(equation.beside_terminals(k)) for k in range(len(equation.unknowns))]
        else:
            found = {own: build(own) for own in equation.distinct}
            self.each = [found[own] for own in equation.unknowns]
        self.distinct = list(dict.fromkeys(self.each))
        if isinstance(equation, System) and (is_coupled or _hands_over_a_drift(equation)):
            linearised = _Linearised(equation, self.each)
            for k, outside in enumerate(self.each):
                outside.joint_gain = linearised.gain_for(k)

    @property
    def from_afar(self) -> float:
        return max(each.from_afar for each in self.distinct)

    def greatest_within(self, radius: float) -> float:
        return max(each.greatest_within(radius) for each in self.distinct)

    def radius_for(self, error: float, least: float) -> float:
        carried = dict(zip(self.each, influence(self.equation).max(axis=0).tolist(), strict=True))
        return max(each.radius_for(error / factor, least) for each, factor in carried.items())


def _hands_over_a_drift(system: System) -> bool:
    """Whether one unknown's driver may fetch what an obstacle or an event takes from another."""
    return system.driver.depends_on("z") and dependence(system).sum() > len(system.unknowns)


class _Linearised:
    """Along the paths to the edge. Its arrays are shaped (unknowns, rays, bands)."""

    def __init__(self, system: System, outsides: Sequence[Outside]) -> None:
        self.system, self.outsides, self.first = system, outsides, outsides[0]
        self.bases = np.array([each.base for each in outsides])[:, None, None]
        excess = np.nan_to_num([each.excess for each in outsides])
        self.far = np.take_along_axis(excess, np.abs(excess).argmax(axis=1)[:, None], 1)[:, 0]
        self.reads = dependence(system)

    @cached_property
    def _rates(self) -> tuple[Array, Array]:
        """Times T: the growth, and the speed in standard deviations, of what each unknown reads."""
        system, found = self.system, []
        for t, xi in self.first.path:
            at_shares = [self._at(t, xi, share) for share in (_SHARES[:1] if system.is_linear else _SHARES)]
            found.append(np.max(at_shares, axis=0))
        growth, speed = np.mean(found, axis=0) * system.T
        return growth, speed

    def _at(self, t: float, xi: Points, share: float) -> Array:
        system, first, (m, *shape) = self.system, self.first, self.far.shape
        x = np.reshape(np.broadcast_arrays(*first.points(t, xi)), (len(xi), -1))
        y = (self.bases + share * self.far).reshape(m, -1)
        in_y, in_z = system.driver.jacobians(t, x, y, np.zeros((m, *x.shape)), system.T)
        # For each unknown, the z of a unit slope towards x0.
        units = np.array([each.unit_z(t, xi) for each in self.outsides]).reshape(m, len(xi), -1)
        along = np.einsum("kijn,jkn->ijn", in_z + np.zeros(x.shape[1]), units) / math.sqrt(system.T)
        found = np.zeros((2, m, x.shape[1]))
        # The eigenvalues of a system are those of its groups of unknowns that all read each other.
        for own in np.unique(self.reads & self.reads.T, axis=0):
            A, B = in_y[own][:, own], along[own][:, own]
            growth, speed = _abscissa(A), np.zeros(x.shape[1])
            for k in np.multiply.outer(_DECAYS, np.resize(BANDS[:-1], x.shape[1])) if B.any() else ():
                speed = np.maximum(speed, (_abscissa(A + k * B) - growth) / k)
            found[0, own], found[1, own] = growth, speed
        return found.reshape(2, m, *shape)

    def gain_for(self, k: int) -> Callable[[Array, Array, Callable[..., Array]], Array]:
        """The data of an unknown move as fast as any unknown that reads it carries them."""
        is_feedback, readers = self.reads[k] & self.reads[:, k], self.reads[:, k]

        def gain(height: Array, slope: Array, own: Callable[..., Array]) -> Array:
            growth, speed = (each[readers].max(axis=0)[..., None, None] for each in self._rates)
            found = np.maximum(own(None), growth * height + speed * slope)
            if place_of(self.system, k)[0].equation.driver.depends_on("v") and not self.system.is_linear:
                # The Z of the others in its loop follow its own, as their far data do.
                ratios = np.nan_to_num(self.far / self.far[k], posinf=0, neginf=0).clip(-1, 1)
                others = place_of(self.system, k)[1]
                found = np.maximum(found, own((ratios * is_feedback[:, None, None])[others, ..., None, None]))
            return np.asarray(found)

        return gain


def _abscissa(matrices: Array) -> Array:
    """The greatest real part of the eigenvalues, at each point along the last axis."""
    if len(matrices) == 1:
        return np.asarray(matrices[0, 0])
    distinct, index = np.unique(np.moveaxis(matrices.clip(-1e100, 1e100), 2, 0), axis=0, return_inverse=True)
    return np.asarray(np.linalg.eigvals(distinct).real.max(axis=1)[index.ravel()])
