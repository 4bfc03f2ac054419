"""What the control of accuracy asks of a method that samples.

Its error is noise that more paths remove, and biases that its own paths measure. So it is not refined by
comparing trials.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.method import Goal, Method, Resolution
from bsdelab.expectations.stored.solution import Solution

# The noise counts as so many standard errors.
STANDARD_ERRORS = 3.0


# Gets what is being done, and the share of it that is finished.
Reporter = Callable[[str, float], None]


class Period(Protocol):
    """What a sampler reads of one of the loop's periods, which lie in a layer above this one."""

    @property
    def start(self) -> float: ...

    @property
    def end(self) -> float: ...

    @property
    def missed(self) -> list[Array]: ...


class Estimate(NamedTuple):
    """From all the paths since the last change of the fit or the steps. Each error is that of (Y0, Z0)."""

    # Y0 and then Z0.
    values: Array
    noise: Array
    # From the length of the steps. It is a gap between two samples, which has `noise_in_steps` of its own.
    steps: Array
    noise_in_steps: Array
    # What a nonlinear driver makes of the fit's error.
    curvature: Array
    # Half of the gap between the bounds that the obstacles and the events leave.
    duality: Array
    # From places that no path has been to.
    unseen: Array
    # Those bounds, if there is optimal stopping.
    bounds: tuple[float, float] | None
    # The share of the variance that is the fit's, and that shorter steps would not remove.
    share_of_fit: float
    # How many paths it has, how few any estimate has, and the work of its own.
    paths: int
    fewest_paths: int
    work: float
    # Of Y0.
    standard_error: float
    # That of each unknown, if this one stands for all.
    each: Sequence["Estimate"] = ()

    @classmethod
    def of_all(cls, each: Sequence["Estimate"]) -> "Estimate":
        """With the errors of the worst unknown in Y0, those of the worst in Z0, and the largest values."""
        in_y, in_z = (each[int(k)] for k in np.argmax([own.errors for own in each], axis=0))
        names = ("noise", "steps", "noise_in_steps", "curvature", "duality", "unseen")
        errors: dict[str, Any] = {
            name: np.array([getattr(in_y, name)[0], getattr(in_z, name)[1]]) for name in names
        }
        largest = each[int(np.argmax([abs(own.values[0]) for own in each]))]
        return in_y._replace(values=largest.values, each=each, **errors)

    @property
    def errors(self) -> Array:
        whole: Array = self.noise + self.steps + self.curvature + self.duality + self.unseen
        return np.where(np.isnan(whole), np.inf, whole)


class Sampled(NamedTuple):
    """What a run records of an estimate."""

    resolution: Resolution
    times: Array
    # By unknown.
    solutions: list[Solution]
    estimates: Sequence[Estimate]


class Sampler(ABC):
    """One solve's fit, its steps, and the paths that have been drawn on them. Work is in about seconds."""

    work: float
    evaluations: int

    @property
    @abstractmethod
    def work_of_refit(self) -> float:
        """Infinite if there is no better fit within the memory."""

    @abstractmethod
    def refit(self) -> None:
        """With more paths, levels and functions. The paths drawn so far are dropped."""

    @abstractmethod
    def undo_refit(self) -> None:
        """Back to the fit before the last. The paths drawn so far are dropped."""

    @property
    @abstractmethod
    def doublings(self) -> int:
        """How often the steps may be made twice as long."""

    @abstractmethod
    def halve(self, times: int, estimate: Estimate) -> None:
        """The steps, or double them if `times` is negative. The paths of this estimate are dropped."""

    @abstractmethod
    def draw(self, work: float) -> Estimate:
        """More paths, for about this much work, and at least enough to estimate their errors."""

    @abstractmethod
    def twin(self, method: "SamplingMethod", periods: Sequence[Period]) -> "Sampler":
        """For an equation that differs only slightly: with a fit as rich as this one's, and the same steps.

        All twins are fitted on the same random numbers.
        """

    @abstractmethod
    def batch(self, index: int, paths: int) -> Estimate:
        """From so many new paths alone. Their random numbers follow from the seed and the index."""

    @abstractmethod
    def sample(self, estimate: Estimate) -> Sampled:
        """For the latest estimate."""


class SamplingMethod(Method):
    @abstractmethod
    def sampler(self, goal: Goal, memory: int, periods: Sequence[Period], report: Reporter) -> Sampler: ...

    @abstractmethod
    def replicate(self, resolution: Resolution, index: int) -> Resolution:
        """For a named scheme: the same, on paths that are independent of those of any other index."""
