"""What is known of a run beforehand: the problem's own values, and the rates that theory gives."""

import math

import numpy as np

from bsdelab.caching import cached_on_first_argument
from bsdelab.expectations.interface import Law
from bsdelab.expectations.method import Method
from bsdelab.problems.checks import check_solution, operators_commute
from bsdelab.problems.conditions.checks import Samples, check_obstacles
from bsdelab.problems.equation import Equation
from bsdelab.problems.keys import Reference
from bsdelab.problems.systems.system import System
from bsdelab.runs.settings import Settings
from bsdelab.schemes.analysis import analyse, is_stable
from bsdelab.schemes.diffusions import euler_order, general_order
from bsdelab.schemes.scheme import Scheme

# As shares of T; irregular, so that no season hides a fault. The last is T itself.
_TIMES = (0.003, 0.11, 0.29, 0.47, 0.61, 0.83, 0.97, 1.0)
# At each time the equation is tried at so many seeded states.
_STATES = 200
# They lie within so many standard deviations, so that a fault in the tails is met too.
_RADIUS = 4.0


def _samples(method: Method) -> Samples:
    times = [share * method.equation.T for share in _TIMES]
    states = method.equation.stated_x(np.c_[times], method.samples(np.c_[times], _STATES, _RADIUS))
    x = np.array(np.broadcast_arrays(*states, np.c_[times])[:-1])
    return list(zip(times, x.swapaxes(0, 1), strict=True))


def check_stated_obstacles(method: Method) -> None:
    if method.equation.conditions.obstacles:
        for own in method.equation.stated.distinct:
            check_obstacles(own.conditions, _samples(method))


def _plain(equation: Equation) -> Equation:
    """As it was stated, unless that is coupled."""
    return equation if equation.stated.coupling else equation.stated


@cached_on_first_argument
def check_stated_solution(method: Method) -> None:
    equation = _plain(method.equation)
    for k in range(len(equation.unknowns)) if equation.solution is not None else ():
        own = equation.beside_solutions(k) if isinstance(equation, System) else equation
        check_solution(own, _samples(method), method.reached_ends)


@cached_on_first_argument
def _operators_commute(method: Method) -> bool:
    return all(operators_commute(own, _samples(method)) for own in method.equation.distinct)


@cached_on_first_argument
def value_at_origin(whole: Equation, k: int) -> Reference | None:
    """Of unknown k: from the solution if there is one, or else the problem's reference."""
    equation = _plain(whole).unknowns[k]
    u = equation.solution
    if u is None:
        return whole.spec.unknowns[k].reference
    x0, there = np.array(equation.x0)[:, None], np.ones(1, dtype=bool)
    Y0 = u.defined(0.0, x0, there)[0]
    if u.is_formula:
        return Reference(Y0=Y0, Z0=equation.stated.z_of(u, 0.0, x0, there)[:, 0].tolist())
    from scipy.differentiate import jacobian

    along_sigma = jacobian(
        lambda w: u(
            0.0, (x0 + equation.process.noise_at(0.0, x0, w.reshape(equation.d, -1))).reshape(w.shape)
        ),
        np.zeros(equation.d),
        initial_step=0.1 * math.sqrt(equation.T),
        tolerances={"rtol": 1e-12},
    )
    Z0 = equation.stated_z(0.0, x0, np.array([Y0]), along_sigma.df[:, None])[:, 0].tolist()
    return Reference(Y0=Y0, Z0=Z0, uncertainty=np.nan_to_num(along_sigma.error).max())


def _order_under_law(method: Method, scheme: Scheme, settings: Settings) -> float:
    assert settings.psi is not None and settings.phi is not None
    return method.order_under(Law(settings.K, settings.psi, settings.phi), any(scheme.beta))


def _order_under_diffusion(method: Method, scheme: Scheme, settings: Settings) -> int:
    assert settings.psi is not None and settings.phi is not None
    order, is_euler = analyse(scheme).order, settings.forward == "euler"
    left = euler_order(scheme) if is_euler else general_order(scheme, settings.psi, settings.phi)
    is_kept = left == order or (_is_brownian(method) if is_euler else _operators_commute(method))
    return order if is_kept else left


def caveats_of_law(method: Method, scheme: Scheme, settings: Settings) -> list[str]:
    if any(scheme.gamma) and analyse(scheme).order and _order_under_diffusion(method, scheme, settings) == 0:
        return [
            f"the errors in Z of scheme {scheme.name} add up over the steps, and under this forward "
            "process it does not converge. `bsdelab scheme` gives its order for each class of weights"
        ]
    if _order_under_law(method, scheme, settings) > 0:
        return []
    return [
        f"with K = {settings.K:g}, the weight of class psi = {settings.psi:g} gives Z an error that does not "
        "shrink with the steps, so the scheme does not converge. Use psi = inf, a lower psi or a larger K"
    ]


def expected_rates(method: Method, scheme: Scheme, settings: Settings) -> tuple[float, float]:
    """In general, and for the root of E_Z."""
    if method.is_rough or not analyse(scheme).root_condition:
        return math.nan, math.nan
    rate = min(_order_under_diffusion(method, scheme, settings), _order_under_law(method, scheme, settings))
    if settings.start != "euler" or scheme.r == 1:
        return rate, rate
    # Each Euler step is wrong by h² in Y and by h in Z, which E_Z weighs with one more h unless it lasts.
    if not is_stable(scheme.gamma, strictly=True):
        return min(rate, 1), min(rate, 1)
    return min(rate, 2 * settings.grading), min(rate, 1.5 * settings.grading)


def _is_brownian(method: Method) -> bool:
    """Whether the drift and the diffusion are constant, so that an Euler step is exact."""
    return all(each.walk is not None and not any(each.walk.geometric) for each in method.equation.processes)
