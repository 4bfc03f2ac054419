"""What a solve demands of a method of expectations, and why each method may refuse it."""

import math
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, NamedTuple

from bsdelab import limits
from bsdelab.inputs.documents import KeyFault
from bsdelab.problems.conditions.keys import KINK_IN_HESSIAN
from bsdelab.problems.many.shapes import has_independent_noises
from bsdelab.problems.spec import ProblemSpec
from bsdelab.schemes.scheme import Scheme, is_implicit

if TYPE_CHECKING:
    from bsdelab.problems.equation import Equation

# From this dimension on, a grid is so dear that trains are worth a try on any smooth equation.
DEAR = 3
# The conditions, each with the greatest dimension in which a grid or the elements take it.
CONDITIONS = {"domain": 1, "events": 1, "obstacle": 2, "upper_obstacle": 2}
_TIED = (
    "an implicit stage with z: gradient cannot be solved {}, if the driver reads z. "
    "Leave z out, to take Z from the weights"
)
_NO_STABILITY = "the stability experiment is for one unknown, and not for a system"
_REGIMES = "its unknowns differ in their drift or their diffusion, which {}"
_USE_EXACT = "Use K = inf, for exact expectations"


class Demand(NamedTuple):
    """An equation and the settings that bear on the choice.

    What is dear to find out is asked only if needed.
    """

    spec: ProblemSpec
    # The keys that are Python functions.
    functions: Collection[str]
    # It is compiled when it is asked for. Without it, X is taken to be a function of t and W.
    equation: Callable[[], "Equation"] | None
    expectations: str | None = None
    K: float = math.inf
    psi: float | None = None
    experiment: str = "convergence"
    # Whether the user has set the grid's points or radius.
    sets_grid: bool = False
    # Whether the user has set anything of the grid.
    has_grid: bool = False
    # Whether it is solved to a tolerance, and so in any form; and whether its solution is kept at all times.
    is_to_tolerance: bool = False
    keeps_all: bool = False
    # The named scheme, where it is known; and whether X takes Euler steps.
    scheme: Scheme | None = None
    is_euler: bool = False

    @property
    def is_steady_walk(self) -> bool:
        """Whether each coordinate has constant coefficients, or constants times itself."""
        is_plain = not (self.functions or self.spec.has_variable_coefficients)
        is_plain &= not self.spec.has_regimes
        return self.equation is None or is_plain or self.equation().steady_walk is not None

    @property
    def has_regimes(self) -> bool:
        if self.spec.system and self.equation is not None:
            return len(self.equation().processes) > 1
        is_own = any(
            key.startswith("system.") and key.endswith(("drift", "diffusion")) for key in self.functions
        )
        return is_own or self.spec.has_regimes


def _why_not_euler(demand: Demand) -> KeyFault | None:
    """An Euler step of X is built for the grid in d = 1 alone."""
    spec = demand.spec
    others = {
        f"d = {spec.d}; it is for d = 1": spec.d > 1,
        "a domain, since one step cannot tell when X leaves it": spec.domain,
        "a coupled equation, whose X needs the solution": spec.coupled_by,
        "tensor trains": demand.expectations == "trains",
        f"a finite K. {_USE_EXACT}": math.isfinite(demand.K),
    }
    other = next((what for what, is_present in others.items() if is_present and demand.is_euler), None)
    return None if other is None else KeyFault("forward", f"euler cannot be combined with {other}")


def _why_not_conditions(demand: Demand) -> KeyFault | None:
    """What the grid and the elements both refuse."""
    spec, coupled = demand.spec, demand.spec.coupled_by
    if spec.has_kink_in_hessian:
        return KeyFault("driver", KINK_IN_HESSIAN)
    if spec.system and demand.experiment == "stability":
        return KeyFault("experiment", _NO_STABILITY)
    with_tol = "; a solve to a tolerance takes that" * (not demand.expectations)
    for key in (key for key in CONDITIONS if spec.has(key)):
        if spec.d > CONDITIONS[key]:
            if spec.d == 2:
                return KeyFault(key, "in d = 2 needs tol and the differences, which choose their own steps")
            above = ". Above that it needs regression"
            return KeyFault(
                key, f"is supported in d = 1 and d = 2 only, and d is {spec.d}{above * (key != 'domain')}"
            )
        if coupled:
            what = "derivatives of u" if coupled[0] == "driver" else "y or z"
            return KeyFault(key, f"cannot be combined with {what} in the {coupled[0]}{with_tol}")
        if key == "domain" and spec.reflects:
            return KeyFault("boundary", "has an end that reflects X, which needs tol and the differences")
        if key == "domain":
            continue
        if key != "events" and spec.domain:
            return KeyFault(key, f"cannot be combined with domain{with_tol}")
        what = "events" if key == "events" else "an obstacle"
        if math.isfinite(demand.K):
            cause = f"a finite K cannot be combined with {what}, whose kinks it would never smooth"
            return KeyFault("K", f"{cause}. {_USE_EXACT}")
        if demand.experiment != "convergence":
            return KeyFault(
                "experiment", f"the {demand.experiment} experiment cannot be combined with {what}"
            )
    return None


def jumps_need_paths(demand: Demand) -> bool:
    """On nodes, they move one coordinate of at most two, by a size that is free of the other."""
    if not demand.spec.jumps:
        return False
    if demand.spec.d != 2 or demand.equation is None:
        return demand.spec.d > 2
    process = demand.equation().process
    axis, *others = process.jumping_axes
    other_name = "x2" if axis == 0 else "x1"
    return bool(others) or any(each.size[axis].derivative(other_name).constant != 0 for each in process.jumps)


def _why_not_jumps(demand: Demand) -> KeyFault | None:
    """What the methods on nodes all refuse."""
    spec = demand.spec
    if not spec.jumps:
        return None
    if spec.d > 2:
        return KeyFault("jumps", f"in d = {spec.d} need regression")
    if jumps_need_paths(demand):
        cause = "in d = 2 must move one coordinate, by a size that is free of the other"
        return KeyFault("jumps", f"{cause}. Regression takes any others of finite activity")
    if spec.d == 2 and spec.domain:
        return KeyFault("domain", "can be combined with jumps in d = 1 only")
    if math.isfinite(demand.K):
        return KeyFault("K", f"a finite K cannot be combined with jumps. {_USE_EXACT}")
    if demand.is_euler:
        return KeyFault("forward", "euler cannot be combined with jumps")
    scheme = demand.scheme
    if scheme and (any(scheme.gamma) or (scheme.has_stages and is_implicit(scheme))) and spec.has_integrals:
        cause = "has a gamma or an implicit stage, and so no sum to read the jumps of Y from"
        return KeyFault("scheme", f"{scheme.name} {cause}. It cannot be combined with integral(...)")
    return None


def why_not_grid(demand: Demand) -> KeyFault | None:
    spec = demand.spec
    if fault := _why_not_jumps(demand) or _why_not_conditions(demand) or _why_not_euler(demand):
        return fault
    if spec.domain:
        return KeyFault("domain", "needs the spectral elements")
    if spec.d > limits.GRID_DIMENSION and spec.coupled_by:
        return KeyFault(spec.coupled_by, f"a coupled equation needs a grid, which d = {spec.d} rules out")
    if spec.d > limits.GRID_DIMENSION:
        return KeyFault("expectations", f"a grid holds up to d = {limits.GRID_DIMENSION}, and d is {spec.d}")
    if math.isfinite(demand.K) and spec.is_second_order:
        return KeyFault(
            "K",
            "a finite K cannot be combined with u_xx in the driver, or with y or z in the diffusion: a few "
            f"paths do not damp the short waves that u_xx amplifies. {_USE_EXACT}",
        )
    return None


def why_not_elements(demand: Demand) -> KeyFault | None:
    if not demand.spec.domain:
        return KeyFault("domain", "is needed for the spectral elements")
    if fault := _why_not_jumps(demand) or _why_not_conditions(demand) or _why_not_euler(demand):
        return fault
    if demand.scheme and any(demand.scheme.gamma):
        cause = "has a gamma, which cannot be combined with a domain: Z is not known where X leaves it"
        return KeyFault("scheme", f"{demand.scheme.name} {cause}")
    if math.isfinite(demand.K):
        cause = "a finite K cannot be combined with a domain, since a few paths cannot tell when X leaves it"
        return KeyFault("K", f"{cause}. {_USE_EXACT}")
    if demand.psi is not None and math.isfinite(demand.psi):
        cause = "the weights H^ψ do not give Z for a process that stops at a boundary"
        return KeyFault("psi", f"{cause}. Leave psi and phi out, or make them inf")
    return None


def why_not_differences(demand: Demand) -> KeyFault | None:
    spec = demand.spec
    if fault := _why_not_jumps(demand):
        return fault
    if spec.d > 2:
        return KeyFault("expectations", f"the differences are for d = 1 and 2, and d is {spec.d}")
    if spec.d == 2 and spec.is_second_order:
        return KeyFault(
            spec.coupled_by or "driver",
            "in d = 2 the differences take no u_xx, and no y or z in the diffusion",
        )
    if not demand.is_to_tolerance:
        return KeyFault(
            "expectations", "the differences choose their own steps; give tol in place of a scheme"
        )
    return None


def _ties_the_nodes(demand: Demand) -> bool:
    """Whether a stage's equation holds the gradient of its own unknown."""
    scheme = demand.scheme
    is_tied = scheme is not None and scheme.z == "gradient" and is_implicit(scheme)
    return is_tied and demand.equation is not None and demand.equation().driver.depends_on("z")


def why_not_trains(demand: Demand) -> KeyFault | None:
    spec = demand.spec
    if key := next((key for key in (*CONDITIONS, "jumps") if spec.has(key)), None):
        return KeyFault(key, "is not supported by tensor trains")
    if spec.coupled_by:
        return KeyFault(spec.coupled_by, "makes the equation coupled, which tensor trains do not support")
    if demand.has_regimes:
        return KeyFault("system", _REGIMES.format("tensor trains do not support"))
    if spec.system and demand.experiment == "stability":
        return KeyFault("experiment", _NO_STABILITY)
    for key in ("drift", "diffusion"):
        if any(each.endswith(key) for each in demand.functions):
            return KeyFault(key, "must be a formula for tensor trains, and not a Python function")
    if math.isfinite(demand.K):
        return KeyFault("K", "tensor trains take exact expectations, and no walk; use K = inf")
    if fault := _why_not_euler(demand):
        return fault
    if _ties_the_nodes(demand):
        return KeyFault("scheme", _TIED.format("on tensor trains"))
    if demand.is_steady_walk or demand.equation is None:
        return None
    # Here they are a second choice, and the walk takes longer to integrate than a grid takes to solve.
    if demand.is_to_tolerance and spec.d < DEAR and not demand.expectations:
        return None if demand.equation().may_have_walk else KeyFault("diffusion", "is not that of a walk")
    beyond = f". A grid would take it up to d = {limits.GRID_DIMENSION}" * (not demand.expectations)
    if (walk := demand.equation().walk) is None:
        return KeyFault(
            "diffusion",
            "tensor trains need each row to be constant, or constants times its coordinate, but for one "
            f"common factor that depends on t. Under a drift of another shape it must have an inverse "
            f"too{beyond}",
        )
    if not (walk.is_exact or demand.is_to_tolerance):
        return KeyFault(
            "drift",
            "for a named scheme, tensor trains need X to be a function of t and W: each drift is free of x, "
            f"or proportional to a geometric coordinate, or all revert at one rate. With tol they take "
            f"any drift{beyond}",
        )
    if demand.psi is not None and math.isfinite(demand.psi):
        return KeyFault("psi", "tensor trains have no weights H^ψ for coefficients that depend on t; use inf")
    return None


def why_not_directions(demand: Demand) -> KeyFault | None:
    spec = demand.spec
    is_possible = (
        demand.is_to_tolerance and spec.d > 1 and not (spec.domain or spec.has("events") or spec.coupled_by)
    )
    if is_possible and demand.equation is not None and (spec.d >= DEAR or demand.is_steady_walk):
        from bsdelab.expectations.directions.method import along_directions

        if along_directions(demand.equation()) is not None:
            return None
    return KeyFault("expectations", "needs tol, and data that vary along one or two directions of a walk")


def why_not_regression(demand: Demand) -> KeyFault | None:
    spec = demand.spec
    # Two openings of a message, which say why regression is in question.
    if jumps_need_paths(demand):
        needs, takes = (
            "beside these jumps needs regression, which",
            "these jumps need regression, which takes",
        )
    elif spec.d > 2:
        needs, takes = f"in d = {spec.d} needs regression, which", "regression takes"
    else:
        needs, takes = "is for a grid; regression", "regression takes"
    if spec.domain:
        return KeyFault(
            "domain", f"{needs} cannot tell when X leaves it. An event can watch a barrier on dates"
        )
    if any(event.x is not None for own in spec.unknowns for event in own.events or ()):
        return KeyFault("events", f"{needs} takes only events that act on Y")
    if spec.has_integrals:
        return KeyFault("driver", f"{takes} no integral(...)")
    if spec.manufactured and any(source.density for source in spec.jumps or ()):
        cause = "no source term with an integral over a density, which every step of every path would need"
        return KeyFault("manufactured", f"{takes} {cause}")
    for k, source in enumerate(demand.equation().process.jumps if spec.jumps and demand.equation else ()):
        if not source.marks.is_finite:
            cause = f"is not integrable near J = 0, and {takes} only jumps of finite activity"
            return KeyFault(("jumps", k, "density"), f"{cause}. Write the small ones as a diffusion")
    if demand.has_regimes:
        return KeyFault("system", _REGIMES.format("regression does not support"))
    if spec.system and demand.is_to_tolerance and demand.equation is not None:
        driver, conditions = demand.equation().driver, demand.equation().conditions
        if conditions.tied:
            return KeyFault("system", f"{needs} takes no obstacle that names another unknown")
        if conditions and driver.depends_on("wz"):
            cause = "has bounds under an obstacle or an event only if no driver reads z, or another unknown"
            return KeyFault("system", f"{needs} {cause}")
    if spec.coupled_by and spec.is_second_order:
        return KeyFault(spec.coupled_by, f"{needs} takes no u_xx, and no y or z in the diffusion")
    if (
        spec.coupled_by
        and spec.d > limits.GRID_DIMENSION
        and (demand.functions or not has_independent_noises(spec))
    ):
        cause = f"above d = {limits.GRID_DIMENSION} may have y or z only if all the data are formulas"
        return KeyFault(spec.coupled_by, f"{cause}, and the diffusion is diagonal, with no correlation")
    if math.isfinite(demand.K):
        return KeyFault("K", "regression draws normal increments; use K = inf")
    if demand.psi is not None and math.isfinite(demand.psi):
        return KeyFault("psi", "regression takes Z as the gradient of its fit, and has no weights; use inf")
    if demand.experiment != "convergence":
        return KeyFault("experiment", f"the {demand.experiment} experiment cannot be made by regression")
    if _ties_the_nodes(demand):
        return KeyFault("scheme", _TIED.format("by regression"))
    if demand.has_grid:
        return KeyFault("grid", "regression has none; set samples, its number of paths")
    return KeyFault("forward", "euler cannot be combined with regression") if demand.is_euler else None
