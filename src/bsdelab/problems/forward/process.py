"""The forward process dX = b(t, X) dt + σ(t, X) dW, in any dimension."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bsdelab.arrays import Array, Mask, Points
from bsdelab.problems.fields import Field
from bsdelab.problems.forward.structure import Coefficient
from bsdelab.problems.forward.walk import Walk
from bsdelab.problems.jumps.source import JumpSource


@dataclass(frozen=True, eq=False)
class Process(ABC):
    """The coordinates of x, z and dW lie along their first axis."""

    x0: tuple[float, ...]
    # They are compensated. The other members are those of the process between them.
    jumps: tuple[JumpSource, ...] = field(default=(), kw_only=True)

    @property
    def jumping_axes(self) -> set[int]:
        """The coordinates that any source moves."""
        return {axis for source in self.jumps for axis in source.axes}

    @property
    @abstractmethod
    def fields(self) -> Sequence[Field]:
        """The coefficients, for what they depend on and where they have kinks."""

    @property
    @abstractmethod
    def walk(self) -> Walk | None:
        """None unless X is a function of t and W."""

    @abstractmethod
    def drift_at(self, t: float, x: Array) -> Array:
        """b."""

    @abstractmethod
    def noise_at(self, t: float, x: Array, dW: Array) -> Array:
        """σ dW."""

    @abstractmethod
    def z_from_gradient(self, t: float, x: Array, gradient: Array) -> Array:
        """∇u σ, from ∇u."""

    @abstractmethod
    def z_of(self, u: Field, t: float, x: Points, needed: Mask) -> Array:
        """∇u σ."""

    @abstractmethod
    def generator_terms(self, u: Field, t: float, x: Array, needed: Mask) -> Iterator[Array]:
        """They sum to (∂_t + L) u."""

    @abstractmethod
    def with_source_term(self, driver: Field, u: Field) -> Field:
        """The driver, less the residual that u leaves in the PDE. All must be formulas."""

    @property
    @abstractmethod
    def formulas(self) -> list[tuple[int, Coefficient]]:
        """Each with its row, for a process without Python functions. Those that are 0 may be left out."""

    @abstractmethod
    def drifted(self, theta: Array) -> "Process":
        """With σθ added to its drift."""

    def has_exact_generator(self, u: Field) -> bool:
        """Whether the `generator_terms` of formulas are free of differences."""
        return True

    @cached_property
    def is_autonomous(self) -> bool:
        fields = [*self.fields, *(each for source in self.jumps for each in source.fields)]
        return not any(each.depends_on("t") for each in fields)

    def advanced(
        self,
        t: float,
        h: float,
        x: Array,
        dW: Array,
        walls: Array,
        drift_at: Callable[[float, Array], Array] | None = None,
    ) -> Array:
        """X after a step of h around the time t: exact for a walk, and else by Heun's method for the drift.

        The state may pass the `walls`, shaped (2, d, 1), while the coefficients are read on them. A caller
        that draws the jumps gives the drift with their compensator.
        """
        if (walk := self.walk) is not None:
            return walk.moved(x, h * walk.rates[:, None] + walk.sigma @ dW)
        inside, drift_at = x.clip(*walls), drift_at or self.drift_at
        drift, noise = drift_at(t, inside), self.noise_at(t, inside, dW)
        later = drift_at(t, (x + drift * h + noise).clip(*walls))
        return np.asarray(x + np.where(np.isfinite(later), (drift + later) / 2, drift) * h + noise)
