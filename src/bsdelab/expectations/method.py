"""What the control of accuracy asks of a method of expectations, which owns its resolution."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.expectations.interface import EXACT, Law, Space
from bsdelab.problems.conditions.checks import End
from bsdelab.problems.equation import Equation


class Kinks(NamedTuple):
    """Which of the data have a kink or a jump in x, y or z."""

    terminal: bool
    driver: bool
    coefficients: bool


class Goal(NamedTuple):
    """What a resolution is for. The user's own `points` and `radius` are taken as they are."""

    # Relative. Without one, the goal is that a scheme's errors in time can be measured: see `is_pointwise`.
    accuracy: float | None = None
    # Whether the solution must be right wherever X goes, and not only at the start.
    is_pointwise: bool = False
    law: Law = EXACT
    # Further starting points; and how many standard deviations around x0 must be right at every time.
    at: tuple[tuple[float, ...], ...] = ()
    cover: float = 0.0
    points: tuple[int, ...] | None = None
    radius: float | None = None
    # For a method that samples: its seed; and a named scheme's number of paths, and its times.
    seed: int = 0
    samples: int | None = None
    times: tuple[float, ...] = ()


class Load(NamedTuple):
    """What a run holds, for the memory that it needs."""

    r: int
    law: Law = EXACT
    is_uniform: bool = True
    # The numbers of levels that are stored, and of times at which the law of X is held.
    kept: int = 0
    laws: int = 0


class Direction(NamedTuple):
    """One way to refine a resolution."""

    name: str
    advice: str
    # The most that one level divides the error by, where the error falls slowly and unevenly; else None.
    best_gain: float | None = None
    # Whether a move this way brings in no new data, so that what the other directions showed still holds.
    only_sharpens: bool = False


class Extrapolation(NamedTuple):
    # What a level of the first direction, or halving the steps, divides the error by.
    gain: float
    # The share of the last change that is taken to remain as an error.
    share_left: float


class Resolution(ABC):
    """Immutable. It need be no mesh: its directions might be a degree, a rank and a seed."""

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    @abstractmethod
    def accuracy(self) -> float:
        """The relative error that it was made for."""

    @property
    @abstractmethod
    def directions(self) -> Sequence[Direction]:
        """The first is the one that resolves finer detail, such as the spacing."""

    @abstractmethod
    def moved(self, levels: Sequence[int], accuracy: float | None = None) -> "Resolution | None":
        """Refined by so many levels in each direction; None past the method's limits."""

    @abstractmethod
    def space(self) -> Space: ...

    @abstractmethod
    def memory(self, load: Load) -> int:
        """Bytes of arrays, at the peak."""

    @property
    def is_slow(self) -> bool:
        """Whether the error falls slowly in any direction, as it does where the solution meets a kink."""
        return any(direction.best_gain for direction in self.directions)

    @property
    def extrapolation(self) -> Extrapolation | None:
        """None unless the order of the error is known."""
        return None

    def for_check(self) -> "Resolution":
        """A little better in every direction."""
        return self.moved([1] * len(self.directions)) or self

    def on(self, method: "Method") -> "Resolution | None":
        """The same for a method of the same kind, on an equation that differs only slightly.

        Its errors are then nearly the same too. None if it would not suit that equation.
        """
        return None

    def guarded(self) -> "Resolution | None":
        """The same nodes, with the driver kept from the space's own errors; None if there is no such way."""
        return None

    def after_failure(self, depth: float) -> "Resolution | None":
        """What to try once a run has broken down, `depth` standard deviations out."""
        return (self.guarded() or self).moved([1] * len(self.directions))

    def unseen(self, space: Space, k: int, Y0: float, fields: Sequence[tuple[float, Array]]) -> Array:
        """For each direction, bounds on errors in unknown k's (Y0, Z0) that runs could share.

        `fields` holds (t, y), with the y of all the unknowns.
        """
        return np.zeros((len(self.directions), 2))

    def record(self) -> dict[str, object]:
        """For the run file."""
        return {"points": [self.size], "accuracy": self.accuracy}

    def __str__(self) -> str:
        return f"{self.size} points"


class Method(ABC):
    """What is known of an equation before any resolution is chosen. Its runs share it."""

    # The ends of the domain that X can get to.
    reached_ends: Sequence[End] = ()

    def __init__(self, equation: Equation) -> None:
        self.equation = equation

    @abstractmethod
    def first(self, goal: Goal) -> Resolution: ...

    @abstractmethod
    def samples(self, t: float | Array, count: int, radius: float) -> Points:
        """Seeded states within `radius` standard deviations, along the last axis. They move as X does."""

    @cached_property
    def kinks(self) -> Kinks:
        return named_kinks(self.equation)

    @cached_property
    def scale(self) -> float:
        """A guess at |Y0|. It sizes the first resolution and what the data are read at, but no estimate."""
        T, x = self.equation.T, self.samples(self.equation.T, 200, 2.0)
        return max(float(np.nanmean(np.abs(own.terminal(T, x)))) for own in self.equation.distinct) or 1.0

    @property
    def is_rough(self) -> bool:
        """Whether any of the data has a kink or a jump, in t too."""
        fields = (self.equation.driver, *self.equation.coefficients)
        return any(self.kinks) or any(field.switches for field in fields) or bool(self.equation.conditions)

    @property
    def is_ill_suited(self) -> bool:
        """Whether what it has found of the equation makes another method the likelier."""
        return False

    def order_under(self, law: Law, weighs_f: bool) -> float:
        """The most that any scheme reaches, as far as the law's increments go."""
        return (law.K - 1) / 2

    def require(self, law: Law) -> None:  # noqa: B027
        """Raise, with the reason, if the data have turned out too rough for this law."""

    def reaches(self, x: Sequence[float]) -> bool:
        """Whether a run from x0 can serve this starting point too."""
        return False

    def serves(self, x: tuple[float, ...]) -> bool:
        """The same, for a point of the stated equation."""
        return self.reaches(self.equation.own_x(x))


def smoothed_in_y_and_z(bound: float, T: float) -> Array:
    """An error of up to ±bound within a standard deviation of x0 has a slope of up to twice that."""
    return np.array([bound, 2 * bound / math.sqrt(T)])


def by_dimension(values: Sequence[float], d: int) -> float:
    """The last serves every higher dimension."""
    return values[min(d, len(values)) - 1]


def require_coefficients_at_start(equation: Equation) -> None:
    """Raises if the drift or the diffusion is undefined at x0, just after t = 0."""
    for own in equation.distinct:
        own.entrywise.coefficients(1e-9 * own.T, np.c_[list(own.x0)], np.ones(1, dtype=bool))


def briefest_period(equation: Equation) -> float:
    """The least time between two dates of events, or from one to 0 or T, as a share of T."""
    return float(np.diff([0, *equation.conditions.dates, equation.T]).min()) / equation.T


def named_kinks(equation: Equation) -> Kinks:
    """Those that the formulas name, as max and abs do."""
    driver, *coefficients = (
        any(gap.depends_on("xyz") for gap in field.switches)
        for field in (equation.driver, *equation.coefficients)
    )
    return Kinks(any(own.terminal.switches for own in equation.distinct), driver, any(coefficients))
