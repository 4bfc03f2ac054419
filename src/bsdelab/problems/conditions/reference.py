"""A first reference process for a coupled equation, from its coefficients at the terminal condition.

The schemes are stable while the PDE's covariance stays below about 1.5 times the reference's, and the closer
the two are, the smaller the errors. So σ0 is the least of a few simple shapes that lies above σ wherever the
reference goes. A poor choice costs steps, or makes runs break down; it does not change what they converge to.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import sympy

from bsdelab.arrays import Array
from bsdelab.problems.conditions.coupling import Coupling, has, named_gradient, named_hessian
from bsdelab.problems.conditions.decoupled import jet
from bsdelab.problems.conditions.keys import KINK_IN_HESSIAN
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import Field, coordinate_names, shown_point
from bsdelab.problems.formulas.field import FormulaField
from bsdelab.problems.formulas.symbolic import Power, constant
from bsdelab.problems.forward.entrywise import EntrywiseProcess, combined

# σ0 must lie above σ within so many standard deviations, which is about as far as a grid reaches.
_RADIUS = 8.0
# The formulas must be defined within so many standard deviations, as everywhere that a process goes.
_DEFINED_RADIUS = 6.0
# The equation must be parabolic within so many standard deviations. Further out, a fault has no weight.
_CORE_RADIUS = 4.0
# The reach of the noise is found in so many steps, which gives it to a few per cent.
_STEPS = 32
# The coefficients are read at so many seeded states within that reach.
_STATES = 400
# A larger σ0 reaches further, where σ may be larger again. A shape that has not settled by now never does.
_ROUNDS = 12
# Without any noise or transport, σ0 is this share of x0.
_LEAST_NOISE = 1e-3
# A shape is of no use if it needs so many times the noise at x0.
_MOST_GROWTH = 100.0
# A second derivative that tells one side of a kink at 0 from the other, and changes nothing else.
_STRAIGHT = 1e-60
# A size is kept if it is short by no more than this factor.
_SLACK = 1.02
# Shapes that grow linearly do so beyond these many standard deviations.
_KNEES = (8.0, 3.0, 1.0)
# A drift that moves X by up to so many standard deviations does no harm in the driver.
_HARMLESS_DRIFT = 1.0
# A simpler drift is preferred if it leaves the driver at most this many times what the best one does.
_NEARLY_BEST = 1.3
# What holds at T is read at this share of it, just before.
_BEFORE_T = 1 - 1e-9


def scaled(field: Field, factor: float) -> Field:
    """To two digits, so that round-off does not decide it."""
    return combined([field], [float(f"{factor:.2g}")])


def excess_of(covariance: Array, sigma: Array) -> Array:
    """For each axis, the factor on a diagonal σ0, shaped (d, points), that puts it just above everywhere."""
    relative = covariance / (sigma[:, None] * sigma)
    relative = relative[..., np.isfinite(relative).all(axis=(0, 1))]
    sizes = np.sqrt(np.einsum("kkn->kn", relative).max(axis=1, initial=1e-12))
    return np.asarray(
        sizes * math.sqrt(np.linalg.eigvalsh(relative.T / np.outer(sizes, sizes)).max(initial=1))
    )


def first_reference(equation: Equation) -> EntrywiseProcess:
    coupling = equation.coupling
    assert coupling is not None
    diffusion = _diffusion(equation, coupling) if coupling.is_second_order else equation.entrywise.diffusion
    return EntrywiseProcess(equation.x0, _drift(equation, coupling, diffusion), diffusion)


def _formula(equation: Equation, expression: sympy.Expr) -> FormulaField:
    return FormulaField(expression, equation.entrywise.diffusion[0][0].blame)


def _frozen(field: Field, y: float, d: int) -> Field:
    if not isinstance(field, FormulaField):
        return field
    values = {sympy.Symbol(f"z{j + 1}"): constant(0) for j in range(d)} | {sympy.Symbol("y"): constant(y)}
    return FormulaField(field.expression.xreplace(values), field.blame)


def _at_start(equation: Equation) -> float:
    return float(np.nan_to_num(equation.terminal(equation.T, np.c_[list(equation.x0)])).item())


def _reach(equation: Equation, entries: Sequence[Field], radius: float) -> Array:
    """Seeded states that the noise alone takes X to, shaped (d, points)."""
    d, dw = equation.d, radius * math.sqrt(equation.T) / _STEPS * np.array([-1, 1])
    start, lines = np.c_[list(equation.x0)].repeat(2, axis=1), []
    for k, entry in enumerate(entries):
        x, middle, line = start.copy(), start.copy(), [start[k, :1]]
        for _ in range(_STEPS):
            here = entry(equation.T / 2, x)
            middle[k] = x[k] + here * dw / 2
            # This step is exact for an affine entry, and so never passes a zero of it.
            growth = 2 * (entry(equation.T / 2, middle) / here - 1)
            moved = x[k] + here * dw * np.where(growth == 0, 1, np.expm1(growth) / growth)
            x[k] = np.where(
                np.isfinite(entry(equation.T / 2, np.where(np.c_[np.arange(d) == k], moved, x))), moved, x[k]
            )
            line.append(x[k].copy())
        ordered = np.sort(np.concatenate(line))
        depths = np.random.default_rng(k).uniform(-1, 1, _STATES) / math.sqrt(d)
        lines.append(np.interp(depths, np.linspace(-1, 1, len(ordered)), ordered))
    return np.array(lines)


def _covariances(equation: Equation, coupling: Coupling, x: Array) -> Iterator[tuple[float, Array]]:
    """At T, and as if u stayed as it is then."""
    y, gradient, hessian = jet(equation.terminal, equation.T, x)
    # Where g is straight, the solution will bend either way, and a kink of the driver there has two sides.
    bent = [list(np.add(hessian, side)) for side in (-_STRAIGHT, _STRAIGHT)]
    for share in (_BEFORE_T, 0.67, 0.31, 1e-9):
        yield (
            share * equation.T,
            np.maximum(*(coupling.covariance(share * equation.T, x, y, gradient, each) for each in bent)),
        )


def _shapes(equation: Equation, noise: Array) -> Iterator[list[list[Field]]]:
    """The diagonals of σ0 but for their sizes, in groups. The first keeps X a function of t and W."""
    d = equation.d
    symbols = sympy.symbols(coordinate_names(equation.x0))
    one = _formula(equation, constant(1))
    geometric: list[Field] = [
        _formula(equation, x) if x0 else one for x, x0 in zip(symbols, equation.x0, strict=True)
    ]
    yield [[one] * d, geometric]
    yield [[_frozen(equation.entrywise.diffusion[k][k], _at_start(equation), d) for k in range(d)]]
    for knee in _KNEES:
        squares = (
            constant(float(f"{(knee * size) ** 2 * equation.T:.2g}")) + Power(x - constant(x0), constant(2.0))
            for size, x, x0 in zip(noise, symbols, equation.x0, strict=True)
        )
        yield [[_formula(equation, Power(square, constant(0.5))) for square in squares]]


def _noise_for_transport(equation: Equation, coupling: Coupling) -> Array:
    """Where X has none: enough for a grid to cover where the PDE's characteristics lead from T."""
    d, t, x0 = equation.d, equation.T * _BEFORE_T, np.c_[list(equation.x0)]
    y, gradient, hessian = jet(equation.terminal, equation.T, x0)
    z, inputs = np.zeros((d, 1)), named_gradient(gradient) | named_hessian(hessian)
    speeds = np.array([own(t, x0, y, z) - _frozen(own, 0.0, d)(t, x0) for own in coupling.process.drift])
    if coupling.order:
        speeds += [
            coupling.driver.derivative(name)(t, x0, y, z, **inputs) for name in named_gradient(gradient)
        ]
    least = _LEAST_NOISE * np.where(x0, np.abs(x0), 1)
    return np.asarray(np.fmax(np.abs(speeds) * math.sqrt(equation.T) / _RADIUS, least)[:, 0])


def _diffusion(equation: Equation, coupling: Coupling) -> list[list[Field]]:
    x0 = np.c_[list(equation.x0)]
    there = np.fmax.reduce([np.einsum("kkn->k", found) for _, found in _covariances(equation, coupling, x0)])
    noise = np.where(there > 0, np.sqrt(np.abs(there)), _noise_for_transport(equation, coupling))
    for group in _shapes(equation, noise):
        if sized := [found for shape in group if (found := _sized(equation, coupling, shape, noise))]:
            break
    else:
        raise equation.origin.error(
            equation.spec.coupled_by or (),
            "at the terminal condition, the coefficient of u_xx is undefined or grows faster than x², so no "
            "reference process lies above it",
        )
    best = min(sized, key=lambda entries: abs(math.prod(each(equation.T / 2, x0).item() for each in entries)))
    _check_parabolic(equation, coupling, _reach(equation, best, _CORE_RADIUS))
    zero = _formula(equation, constant(0))
    return [[entry if j == k else zero for j in range(equation.d)] for k, entry in enumerate(best)]


def _sized(equation: Equation, coupling: Coupling, shape: list[Field], noise: Array) -> list[Field] | None:
    """None if more noise only takes the process to where it needs more still, or a formula has no value."""
    sizes = noise / np.abs([entry(equation.T / 2, np.c_[list(equation.x0)]).item() for entry in shape])
    most = _MOST_GROWTH * sizes
    for _ in range(_ROUNDS):
        if not (sizes < most).all():
            return None
        entries = [scaled(entry, size) for entry, size in zip(shape, sizes.tolist(), strict=True)]
        x, wanted = _reach(equation, entries, _RADIUS), 0 * sizes
        for t, covariance in _covariances(equation, coupling, x):
            wanted = np.maximum(wanted, excess_of(covariance, np.array([entry(t, x) for entry in shape])))
        if (wanted <= _SLACK * sizes).all():
            _, at_T = next(_covariances(equation, coupling, _reach(equation, entries, _DEFINED_RADIUS)))
            return entries if np.isfinite(at_T).all() else None
        sizes = np.maximum(sizes, wanted)
    return None


def _check_parabolic(equation: Equation, coupling: Coupling, x: Array) -> None:
    if coupling.order < 2:
        return
    T, (y, gradient, hessian) = equation.T * _BEFORE_T, jet(equation.terminal, equation.T, x)
    # A root of a square is a kink that no function's name shows.
    below, above = (
        coupling.covariance(T, x, y, gradient, list(np.full(np.shape(hessian), h)))
        for h in (-_STRAIGHT, _STRAIGHT)
    )
    if not equation.spec.has_kink_in_hessian and (np.abs(above - below) > 1e-6 * np.abs(above + below)).any():
        raise equation.origin.error(("driver",), KINK_IN_HESSIAN)
    values = np.linalg.eigvalsh(np.nan_to_num(coupling.covariance(T, x, y, gradient, hessian)).T)
    if values.min() < -1e-9 * values.max():
        place = shown_point(x[:, values[:, 0].argmin()])
        raise coupling.driver.blame(
            f"makes the coefficient of u_xx negative at T and x = {place}. "
            "The equation is not parabolic there, and has no stable solution"
        )


def _drift(equation: Equation, coupling: Coupling, diffusion: Sequence[Sequence[Field]]) -> list[Field]:
    """The simplest that leaves little to the driver."""
    if not any(has(own, "yz") for own in coupling.process.drift):
        return list(coupling.process.drift)
    d, T, t = equation.d, equation.T, equation.T * _BEFORE_T
    x = _reach(equation, [diffusion[k][k] for k in range(d)], _CORE_RADIUS)
    y, gradient, _ = jet(equation.terminal, T, x)
    z, found = coupling.noise_at(t, x)(y, gradient)[0], []
    for own, row, symbol in zip(
        coupling.process.drift, diffusion, sympy.symbols(coordinate_names(equation.x0)), strict=True
    ):
        drift, noise = own(t, x, y, z), np.linalg.norm([entry(t, x) for entry in row], axis=0)
        # A constant or a rate, whichever keeps X a function of t and W.
        shape = _formula(equation, symbol if any(entry.depends_on("x") for entry in row) else constant(1))
        typical = scaled(shape, float(np.nan_to_num(np.nanmedian(drift / shape(t, x)))))
        choices = [scaled(shape, 0), typical, _frozen(own, 0.0, d), _frozen(own, _at_start(equation), d)]
        left = np.nan_to_num(
            [np.nanmean(np.abs(drift - b(t, x)) / noise) * math.sqrt(T) for b in choices], nan=math.inf
        )
        found.append(
            choices[int((left <= max(_HARMLESS_DRIFT, _NEARLY_BEST * left.min())).argmax())]
            if has(own, "yz")
            else own
        )
    return found
