"""Rare events: probes that find them, a mixture that aims at them, and a bound on what no path has met."""

import math
from collections.abc import Sequence

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.regression.forward import Forward
from bsdelab.expectations.regression.newton.mixture import Mixture, bridged
from bsdelab.problems.equation import Equation
from bsdelab.problems.jumps.drawing import Clocks, Drawn, Law, check_no_ties

# The probes are shifted by these many standard deviations, along each of their directions.
_LENGTHS = np.array([-7.0, -5.0, -3.5, -2.0, 2.0, 3.5, 5.0, 7.0])
# Others have their distance from 0 changed by these many of its own standard deviations.
_RADIAL_LENGTHS = np.array([-14.0, -10.0, *_LENGTHS, 10.0])
# In fewer dimensions than this, the scales are those of this one, since they would grow without bound.
_LEAST_D = 20
# The scaled probes are this share of all that are moved.
_RADIAL_SHARE = 0.2
# Above this dimension they leave out the axes, of which each would get hardly one.
_MOST_AXES = 200
# The probes have so many coordinates in all, for a walk.
_COORDINATES = 600_000
# There are no more than so many of them.
_MOST_PROBES = 20_000
# Nor fewer than so many.
_FEWEST_PROBES = 2000
# A process that is no walk takes so many steps to T for them.
_STEPS = 12
# Data are rare if plain paths would, in effect, meet them with less than this chance.
_RARE = 0.03
# A part of the mixture is dropped if it accounts for less than this share of what the best one does.
_LEAST_SHARE = 0.02
# The shares of the parts are improved by so many steps of expectation and maximisation.
_IMPROVEMENTS = 8
# A second difference of the driver below this share of it is taken for 0.
_ROUND_OFF = 1e-9
# Each probe has so many jumps more on average, which are shared evenly among the panels of the marks.
_PROBING_JUMPS = 0.5
# That leaves out the panels with less than this share of a source's jumps, or of their mean length.
_NEGLIGIBLE_PANEL = 1e-15
# The probes' numbers of jumps are moved by about these many of their standard deviations.
_MORE_JUMPS = np.array([0.0, 0.0, 0.0, 0.0, -5.0, -2.5, 2.5, 5.0])
# The paths of a solve get at least this share of the jumps that the paths which carry the data have.
_SHARE_OF_JUMPS = 0.5
# And at least this share of the root of their number, or of their share in how far the source moves X.
_SHARE_OF_ROOT = 0.02
# A path gets no more than so many jumps more on average, since the likelihood ratio grows as e to this power.
_MOST_ADDED = 5.0


def data_at(equation: Equation, x: Array) -> Array:
    """A rough picture of what a path that ends at x is worth: g, with the conditions and any source."""
    T = equation.T
    data = equation.terminal(T, x)
    if equation.conditions:
        data = equation.conditions.without_noise(data, lambda t: x)
    if equation.driver.depends_on("x"):
        # A jump may matter through a rate of discount alone.
        y = data if equation.process.jumps else 0 * data
        data = data + np.nan_to_num(T / 2 * equation.driver(T / 2, x, y, 0 * x), posinf=0, neginf=0)
    return data


def _probing(directions: Array) -> Mixture:
    """The given directions are the likelier to matter, and get as many probes as all the axes."""
    count, d = directions.shape
    axes = np.eye(d if d <= _MOST_AXES else 0, d)
    shifts = np.multiply.outer(_LENGTHS, np.vstack([directions, axes])).reshape(-1, d)
    shares = np.tile(np.repeat([1 / count, 1 / d], [count, len(axes)]), len(_LENGTHS))
    scales = np.exp(_RADIAL_LENGTHS / math.sqrt(2 * max(d, _LEAST_D)))
    return Mixture.of(
        np.vstack([shifts, np.zeros((len(scales), d))]),
        np.append(np.ones(len(shifts)), scales),
        np.append(
            (1 - _RADIAL_SHARE) * shares / shares.sum(), np.full(len(scales), _RADIAL_SHARE / len(scales))
        ),
    )


def _probing_law(law: Law, intensity: float) -> Law:
    matters = law.masses * np.maximum(law.lengths, 1) > _NEGLIGIBLE_PANEL * law.mass
    return law.with_added(intensity * matters / matters.sum())


def _ratios(drawn: Sequence[Drawn], paces: Array, pace: Array) -> Array:
    """The likelihood ratios of probes whose clocks have run at one of the `paces`, each at its own `pace`."""
    counts = sum(np.bincount(each.paths, minlength=len(pace)) for each in drawn)
    hazard = sum(each.exposure * each.law.mass + each.added for each in drawn) / pace
    at_unit_pace = sum(each.log_ratio - each.added + each.added / pace for each in drawn)
    of_paces = np.outer(np.log(paces), counts) - np.outer(paces - 1, hazard)
    return np.asarray(len(paces) * np.exp(at_unit_pace - np.logaddexp.reduce(of_paces)))


def tilted(tails: Sequence["Tails"]) -> list[Law]:
    """For the paths of a solve, with more of the jumps that are rare and that some unknown's data feel."""
    laws, T, added = tails[0].forward.laws, tails[0].equation.T, []
    for k, law in enumerate(laws):
        natural, felt = np.max([own.jumps(k) for own in tails], axis=0)
        # A jump may matter on the way, and leave no trace in the data at T.
        moves = law.masses * law.lengths * np.minimum(law.lengths, 1)
        slight = np.maximum(felt, moves / (moves.sum() + 1e-300))
        wanted = np.maximum(_SHARE_OF_JUMPS * felt, _SHARE_OF_ROOT * np.sqrt(slight))
        added.append(np.maximum(wanted - natural, 0))
    excess = max(sum(each.sum() for each in added) / _MOST_ADDED, 1)
    return [law.with_added(each / excess / T) for law, each in zip(laws, added, strict=True)]


class Tails:
    """From probes that are shifted along the axes of W and some unit `directions` in it, or else scaled.

    They have more jumps than X, or fewer, and more of the rare marks.
    """

    def __init__(self, forward: Forward, equation: Equation, directions: Array) -> None:
        """The equation is that of one unknown."""
        self.equation = equation
        self.forward, d, generator = forward, forward.equation.d, np.random.default_rng(0)
        self.probing = _probing(directions)
        cost = d * (1 if forward.walk else 2) + sum(law.count for law in forward.laws)
        count = int(np.clip(_COORDINATES / cost, _FEWEST_PROBES, _MOST_PROBES))
        self.ends, shifts = self.probing.drawn(count, generator)
        # The unit direction of each probe's shift, or the first of those given.
        lengths = np.linalg.norm(shifts, axis=0)
        self.directions = np.where(lengths > 0, shifts / (lengths + 1e-300), directions[0][:, None])
        x, steps, T = forward.x0.repeat(count, axis=1), 1 if forward.walk else _STEPS, forward.equation.T
        laws = [_probing_law(law, _PROBING_JUMPS / T / len(forward.laws)) for law in forward.laws]
        clocks, self.drawn = Clocks(laws, count, generator, may_fail=True), list[Drawn]()
        paces = np.exp(_MORE_JUMPS / math.sqrt(sum(law.count for law in laws) + 2))
        pace = np.resize(paces, count)
        for k, dW in enumerate(bridged(self.ends, [T / steps] * steps, T, generator)):
            x, drawn = forward.stepped(T * k / steps, T / steps, x, dW, clocks, pace)
            self.drawn += drawn
        if laws:
            conditions = equation.conditions
            events = (each.y for listed in conditions.events.values() for each in listed if each.y)
            formulas = {equation.terminal, equation.driver, *conditions.obstacles, *events}
            check_no_ties([*formulas, *equation.coefficients], T, forward.inside(x))
        # A formula may have no value so far out.
        data = data_at(equation, forward.inside(x))
        self.weights = np.where(np.isfinite(data), self.probing.weights(self.ends) / count, 0)
        self.weights *= np.nan_to_num(_ratios(self.drawn, paces, pace)) if laws else 1
        self.data = np.where(np.isfinite(data), data, np.nanmedian(data))
        self._pace = pace

    @property
    def _excess(self) -> Array:
        """How far the data lie from their median."""
        order = self.data.argsort()
        median = self.data[order[np.searchsorted(np.cumsum(self.weights[order]), self.weights.sum() / 2)]]
        return np.asarray(np.abs(self.data - median))

    def jumps(self, k: int) -> tuple[Array, Array]:
        """How many source k has in each panel: on X's own paths, and on those that carry the data."""
        law, own = self.forward.laws[k], self.drawn[k :: len(self.forward.laws)]
        masses = self.weights * self._excess
        exposure = np.average(sum(each.exposure for each in own) / self._pace, weights=self.weights)
        wanted = sum(np.bincount(each.panels, masses[each.paths], len(law.masses)) for each in own)
        return exposure * law.masses, np.asarray(wanted / (masses.sum() + 1e-300))

    def mixture(self) -> Mixture | None:
        """For the paths of a solve, if the data are rare."""
        excess = self._excess
        masses = self.weights * excess
        if not masses.sum() ** 2 < _RARE * (masses @ excess):
            return None
        # The mean of the masses serves data that lie in one direction, which may be none of the probes'.
        shifts = np.vstack([self.probing.shifts[1:], self.ends @ masses / masses.sum()])
        scales, shares = np.append(self.probing.scales[1:], 1), np.append(self.probing.shares[1:], 0.5)
        is_met = masses > 0
        densities = Mixture(shifts, scales, shares).densities(self.ends[:, is_met])
        for _ in range(_IMPROVEMENTS):
            shares *= densities @ (masses[is_met] / (shares @ densities + 1e-300))
        is_kept = shares > _LEAST_SHARE * shares.max()
        return Mixture.of(shifts[is_kept], scales[is_kept], shares[is_kept])

    def beyond(self, seen: tuple[float, float], Y0: float) -> float:
        """The effect on Y0 of data beyond the range that the paths have met.

        A driver b·z + γ|z|²/2 weighs them as exp(b·W + γ·data) does. Each probe has the γ of its direction.
        """
        equation, found = self.equation, 0.0
        b = equation.driver.gradient_in_z(
            equation.T / 2, self.forward.x0, np.array([Y0]), 0 * self.forward.x0
        )
        b = np.nan_to_num(b[:, 0], posinf=0, neginf=0) * math.sqrt(equation.T)
        weights = self.weights * np.exp(b @ self.ends - b @ b / 2)
        for side, last in zip((-1, 1), seen, strict=True):
            is_beyond = (side * (self.data - last) > 0) & (weights > 0)
            if not is_beyond.any():
                continue
            excess, reached = side * (self.data[is_beyond] - last), side * (last - Y0)
            gamma = side * self._curvatures(Y0, excess + abs(reached), self.directions[:, is_beyond])
            lifted = np.where(gamma == 0, excess, np.exp(gamma * reached) * np.expm1(gamma * excess) / gamma)
            effect, greatest = float(weights[is_beyond] @ lifted), float(gamma.max())
            found += math.log1p(greatest * effect) / greatest if greatest > 0 else effect
        return found

    def _curvatures(self, Y0: float, heights: Array, directions: Array) -> Array:
        """γ along each direction, for a z that would climb its height."""
        equation, x = self.equation, self.forward.x0.repeat(len(heights), axis=1)
        z, y = directions * heights / math.sqrt(equation.T), np.full(len(heights), Y0)
        f = np.array([equation.driver(equation.T / 2, x, y, side * z) + 0 * y for side in (-1, 0, 1)])
        bend = np.nan_to_num(f[0] - 2 * f[1] + f[2], posinf=0, neginf=0)
        return np.where(np.abs(bend) > _ROUND_OFF * np.abs(f).max(axis=0), bend * equation.T / heights**2, 0)
