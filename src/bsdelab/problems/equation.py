"""A problem in the form that the solver computes with."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bsdelab.arrays import Array, Mask, Points
from bsdelab.inputs.documents import Origin
from bsdelab.problems import breaks
from bsdelab.problems.conditions.coupling import Coupling
from bsdelab.problems.conditions.fields import Conditions
from bsdelab.problems.fields import Added, Field
from bsdelab.problems.forward.entrywise import EntrywiseProcess
from bsdelab.problems.forward.process import Process
from bsdelab.problems.forward.timed_walk import has_shape_of_walk, timed_walk
from bsdelab.problems.forward.walk import Walk
from bsdelab.problems.jumps.driver import integrals_of
from bsdelab.problems.spec import ProblemSpec

Callables = Mapping[str, Callable[..., Any]]
# The driver's slope in z is read at these multiples of a typical z.
_MULTIPLES_OF_Z = (1e-6, 1, 1e3)
# A jump of so many standard deviations is beyond what a chart of the noise alone can follow.
_FAR_JUMP = 100.0
# A slope at the tiny z that is this many times that at the typical one has no bound.
_SINGULAR_SLOPE = 30


class InZ(Enum):
    """How a driver depends on z. A singular one has no bounded slope at z = 0, as log z and √z."""

    AFFINE, CURVED, SINGULAR = range(3)


class Coordinates(NamedTuple):
    # The stated X as a function of t and a form's own.
    stated: Sequence[Field]
    # The inverse, at t = 0.
    own: Sequence[Field]


@dataclass(frozen=True, eq=False)
class Equation:
    """-dY = driver(t, X, Y, Z) dt - Z dW with Y_T = terminal(X_T), under the conditions."""

    spec: ProblemSpec
    origin: Origin
    callables: Callables
    T: float
    process: Process
    driver: Field
    terminal: Field
    solution: Field | None
    conditions: Conditions
    # If it has one, the solver works on a `Decoupled` equation in its place.
    coupling: Coupling | None = None
    # The user's equation, if this one is another form of it.
    source: "Equation | None" = None
    # About what this form leaves out of that one's Y0.
    neglected: float = 0.0
    # None if its X is the stated one.
    coordinates: Coordinates | None = None

    @property
    def x0(self) -> tuple[float, ...]:
        return self.process.x0

    @property
    def d(self) -> int:
        return len(self.process.x0)

    @property
    def entrywise(self) -> EntrywiseProcess:
        """The process, up to the dimension of a grid."""
        assert isinstance(self.process, EntrywiseProcess)
        return self.process

    @property
    def unknowns(self) -> Sequence["Equation"]:
        """Each as a scalar equation, for what can be learnt of it alone.

        Those that are alike are one object.
        """
        return (self,)

    @property
    def distinct(self) -> list["Equation"]:
        return list(dict.fromkeys(self.unknowns))

    @property
    def numbers_a_value(self) -> int:
        """By how much the unknowns multiply the memory that a node takes."""
        return 1

    @property
    def processes(self) -> Sequence[Process]:
        """The distinct ones among those of its unknowns."""
        return (self.process,)

    @property
    def coefficients(self) -> list[Field]:
        of_jumps = [field for source in self.process.jumps for field in source.fields]
        return [field for process in self.processes for field in process.fields] + of_jumps

    @property
    def steady_walk(self) -> Walk | None:
        """That which X is, for every unknown."""
        return None if self.processes[1:] else self.process.walk

    def has_function(self, *keys: str) -> bool:
        """Whether a Python function stands at any of these keys, for any unknown."""
        return any(key in own.callables for own in self.distinct for key in keys)

    def parts(self, **changes: object) -> dict[str, Any]:
        """What the constructor takes, for a subclass that is another form of this equation."""
        return {each.name: getattr(self, each.name) for each in fields(self)} | changes

    @property
    def stated(self) -> "Equation":
        """The equation as the user has stated it."""
        return self.source or self

    @property
    def walk(self) -> Walk | None:
        """One that has X's diffusion. Unless it `is_exact`, it leaves out a part of the drift."""
        return self.process.walk or (timed_walk(self.process, self.T) if self.may_have_walk else None)

    @property
    def may_have_walk(self) -> bool:
        """Quick to tell. Even so there is none if the trend or the variance blows up."""
        if self.process.walk is not None:
            return True
        if self.coupling or self.process.jumps or "drift" in self.callables or "diffusion" in self.callables:
            return False
        return has_shape_of_walk(self.process, self.T)

    def stated_z(self, t: float, x: Points, y: Array, z: Array) -> Array:
        """Its z from this one's, along this one's coordinates of W."""
        return z

    def whole_z(self, z: Array) -> Array:
        """Along all the stated coordinates of W."""
        return z

    def stated_x(self, t: Any, x: Points) -> Points:
        if self.coordinates is None:
            return x
        return [each(t, np.broadcast_arrays(*x, t)[:-1]) for each in self.coordinates.stated]

    def own_x(self, x: tuple[float, ...]) -> tuple[float, ...]:
        """From a stated point at t = 0."""
        return (
            tuple(each(0.0, np.c_[list(x)]).item() for each in self.coordinates.own)
            if self.coordinates
            else x
        )

    def from_start(self, x0: Sequence[float]) -> "Equation":
        """The stated equation from another x0. They share their compiled formulas."""
        process = replace(self.stated.process, x0=tuple(x0))
        return replace(self.stated, spec=self.spec.replaced(x0=x0), process=process)

    @cached_property
    def dates(self) -> list[float]:
        """Where Y itself may jump: on the dates of the events, and where an obstacle does."""
        return breaks.merged(
            self.conditions.dates, breaks.of_formulas(self.conditions.obstacles, self.T), self.T
        )

    @cached_property
    def jumps_far(self) -> bool:
        """Whether an event may take X from x0 to where its noise never would. In d > 1 any jump may."""
        if self.d > 1 or not self.conditions.has_jumps:
            return self.conditions.has_jumps
        x0, nowhere = np.array(self.x0), np.zeros(1, dtype=bool)
        noise = abs(self.process.noise_at(self.T / 2, x0[None], np.sqrt([[self.T]])).item())
        ends = [self.conditions.states(date, [x0], nowhere)[-1][0] for date in self.conditions.dates]
        return bool(np.abs(ends - x0).max() > _FAR_JUMP * noise)

    @cached_property
    def time_in_layer(self) -> float:
        """σ²/b² at x0: after that, the drift has taken X further than its noise could bring it back."""
        drift, sigma = self.entrywise.coefficients(self.T / 2, np.c_[list(self.x0)])
        times = (sigma**2).sum(axis=1) / drift**2
        return float(times[times > 0].min(initial=np.inf))

    @property
    def is_linear(self) -> bool:
        """Whether the driver is known to be affine in y and z."""
        return self.driver.is_affine

    @cached_property
    def in_z(self) -> InZ:
        """From the driver's slopes at x0, for z from far below a typical size to far above, of each sign."""
        if self.is_linear or not self.driver.depends_on("z"):
            return InZ.AFFINE
        # The axes are the sign, the multiple, and the two ends of a secant.
        x = [np.full((2, 3, 2), start) for start in self.x0]
        y = np.nan_to_num(self.terminal(self.T, x), posinf=0, neginf=0)
        y = np.where(y == 0, 1, y)
        z = np.abs(y) / np.sqrt(self.T) * np.multiply.outer(np.outer([1, -1], _MULTIPLES_OF_Z), [1, 2])
        f = self.driver(self.T / 2, x, y, [z / (j + 1) for j in range(self.d)])
        slopes = (np.diff(f) / np.diff(z))[..., 0]
        at_tiny, at_typical, _ = np.abs(slopes).max(axis=0)
        if not at_tiny <= _SINGULAR_SLOPE * at_typical + 1e-6 / np.sqrt(self.T):
            return InZ.SINGULAR
        return InZ.AFFINE if np.allclose(slopes[:, 1:], slopes[0, 1], rtol=1e-6, atol=0) else InZ.CURVED

    @property
    def may_be_rough(self) -> bool:
        """Whether it has conditions, a formula that names a kink, or a Python function, which names none."""
        formulas = (self.driver, self.terminal, *self.coefficients)
        return bool(self.conditions or self.callables or any(each.switches for each in formulas))

    @property
    def is_curved_in_z(self) -> bool:
        return self.in_z is InZ.CURVED

    def z_of(self, u: Field, t: float, x: Points, needed: Mask) -> Array:
        """Z = ∇u σ, shaped (d, ...)."""
        return (self.coupling or self.process).z_of(u, t, x, needed)

    def driver_on(self, u: Field, t: float, x: Array, needed: Mask) -> Array:
        z, bodies = self.z_of(u, t, x, needed), self.driver.integrands
        inputs = integrals_of(bodies, self.process.jumps, u, t, x, z, needed) if bodies else {}
        return self.driver.defined(t, x, needed, u(t, x), z, **inputs)

    def pde_terms(self, u: Field, t: float, x: Array, needed: Mask) -> Iterator[Array]:
        """They sum to the residual that u leaves."""
        yield from self.process.generator_terms(u, t, x, needed)
        yield from (source.generated(u, t, x, needed) for source in self.process.jumps)
        yield self.driver_on(u, t, x, needed)


def less_residual(driver: Field, exact: Equation) -> Field:
    """The driver with the source term that makes the equation's solution exact, as numbers and no formula."""

    def term(t: float, x: Points) -> Callable[[Any], Array]:
        assert exact.solution is not None
        flat, places = np.reshape(x, (len(x), -1)), np.arange(np.size(x[0]))
        if exact.process.jumps:
            # Each point then costs an integral, and a survey repeats its points many times.
            flat, places = np.unique(flat, axis=1, return_inverse=True)
        terms = exact.pde_terms(exact.solution, t, flat, np.zeros(flat.shape[1], dtype=bool))
        residual = np.asarray(sum(terms))[places].reshape(np.shape(x[0]))
        return lambda z: -residual

    return Added(driver, term, "tx", driver.blame)
