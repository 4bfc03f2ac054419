"""What can be learnt of an equation at sample points of its forward process."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bsdelab.arrays import Array
from bsdelab.numerics.roots import bisected
from bsdelab.problems.conditions.checks import End, Samples, check_boundary, check_events, without_push
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import Field, coordinate_names, shown_point

# With exact derivatives, a solution must meet the PDE to this share of its terms. The same holds for its g.
_EXACT = 1e-9
# Where its derivatives are differences, the share is this.
_BY_DIFFERENCES = 1e-4
# With jumps it is at least this, since very many small jumps each add their round-off.
_WITH_JUMPS = 1e-7


def check_solution(equation: Equation, samples: Samples, ends: Sequence[End] = ()) -> None:
    """Raise unless the stated solution solves the PDE and meets the terminal condition."""
    u = equation.solution
    if u is None:
        return
    is_exact = not equation.callables and equation.process.has_exact_generator(u)
    tolerance = _EXACT if is_exact else _BY_DIFFERENCES
    if equation.process.jumps:
        tolerance = max(tolerance, _WITH_JUMPS)
    T, x_T = samples[-1]
    size = 0.0
    for t, x in samples[:-1]:
        size = max(size, float(np.median(np.abs(u.defined(t, x, np.ones(x.shape[1], dtype=bool))))))
        terms = np.array(list(equation.pde_terms(u, t, x, np.ones(x.shape[1], dtype=bool))))
        scale = np.abs(terms).sum(axis=0)
        residual = without_push(equation.conditions, u, t, x, terms.sum(axis=0))
        excess = np.abs(residual) - tolerance * (scale + np.median(scale) + size / T)
        if excess.max() > 0:
            worst = excess.argmax()
            raise u.blame(
                f"does not solve the equation: the PDE's residual is {terms[:, worst].sum():.3g} at "
                f"t = {t:.4g}, x = {shown_point(x[:, worst])}. Note that z is ∇u times the diffusion. "
                "To add the source term that makes it exact, set manufactured: true"
            )
        _check_no_kink(equation, u, t, x)
    check_events(equation.conditions, u, samples, size)
    if ends:
        check_boundary(equation.conditions, u, ends, samples, size)
    if equation.terminal is not u:
        g = equation.terminal.defined(T, x_T, np.ones(x_T.shape[1], dtype=bool))
        # A formula such as Black and Scholes's is singular at T itself.
        at_T = u(T, x_T)
        gap = np.where(np.isfinite(at_T), at_T, u(T * (1 - 1e-15), x_T)) - g
        excess = np.nan_to_num(np.abs(gap) - _EXACT * (np.abs(g) + size), nan=np.inf)
        if excess.max() > 0:
            worst = excess.argmax()
            raise u.blame(
                f"differs from terminal by {gap[worst]:.3g} at t = T, x = {shown_point(x_T[:, worst])}"
            )


def _check_no_kink(equation: Equation, u: Field, t: float, x: Array) -> None:
    """|x| solves the heat equation at every sample, and is still no solution."""
    parts = [u, *(u.derivative(name) for name in coordinate_names(x))]
    for switch in u.switches:
        above = switch(t, x) > 0
        if above.all() or not above.any():
            continue
        ends = _across(partial(switch, t), x[:, above.argmin()], x[:, above.argmax()])
        if any(np.ptp(part(t, ends)) > 1e-6 * np.abs(part(t, x)).max() for part in parts):
            raise u.blame(
                f"has a kink or a jump at t = {t:.4g}, x = {shown_point(ends[:, 0])}, so it solves no PDE"
            )


def _across(gap: Callable[[Array], Array], below: Array, above: Array) -> Array:
    """Two points, shaped (d, 2), just to either side of a zero of the gap between those given."""

    def along(shares: Array) -> Array:
        return np.asarray(np.multiply.outer(below, 1 - shares) + np.multiply.outer(above, shares))

    near, far = bisected(lambda shares: gap(along(shares)) > 0, np.zeros(1), np.ones(1))
    # Clear of round-off, which could put a point on the zero itself.
    return along(np.append(near - 1e-13, far + 1e-13))


def operators_commute(equation: Equation, samples: Samples) -> bool:
    """Whether ∂_t + L commutes with each σ_j·∇. Then the weight ψ = 1 keeps every order."""
    if equation.process.jumps:
        return False
    if equation.process.walk is not None:
        return True
    tolerance = 1e-5 if equation.callables else 1e-10
    for t, x in samples[:-1]:
        drift, sigma = equation.entrywise.coefficients(t, x)
        covariance = np.einsum("ijn,kjn->ikn", sigma, sigma)
        names = coordinate_names(x)
        d_drift = np.array([[b.derivative(name)(t, x) for name in names] for b in equation.entrywise.drift])
        d_sigma = np.array(
            [
                [[s.derivative(name)(t, x) for name in names] for s in row]
                for row in equation.entrywise.diffusion
            ]
        )
        d_covariance = np.einsum("ijln,kjn->ikln", d_sigma, sigma)
        for j in range(equation.d):
            column = [row[j] for row in equation.entrywise.diffusion]
            hessian = np.array(
                [[[s.derivative(p).derivative(q)(t, x) for q in names] for p in names] for s in column]
            )
            first_order = [
                np.array([s.derivative("t")(t, x) for s in column]),
                np.einsum("ln,kln->kn", drift, d_sigma[:, j]),
                np.einsum("pqn,kpqn->kn", covariance, hessian) / 2,
                -np.einsum("ln,kln->kn", sigma[:, j], d_drift),
            ]
            halves = [
                np.einsum("iln,kln->ikn", covariance, d_sigma[:, j]),
                -np.einsum("ln,ikln->ikn", sigma[:, j], d_covariance),
            ]
            for terms in (first_order, [half + half.swapaxes(0, 1) for half in halves]):
                if not np.abs(sum(terms)).max() <= tolerance * np.abs(terms).max():
                    return False
    return True
