"""Which equations cubature takes, and the order that it keeps."""

import math

import numpy as np

from bsdelab.expectations.charts import Chart
from bsdelab.expectations.diffusion.cubature.formulas import SIZES
from bsdelab.expectations.interface import Law
from bsdelab.expectations.method import Kinks, Load
from bsdelab.inputs.documents import KeyFault
from bsdelab.problems.equation import Equation

# At the end of each path: a stencil of 32 nodes, with its indices and the copies that building it takes.
_NUMBERS_A_PATH = 300


def numbers_a_node(load: Load) -> int:
    """Where the law of X is measured, the ends of the paths are kept for every step."""
    paths = 2 * SIZES[int(load.law.K)][0] if load.law.K in SIZES else 0
    return paths * (_NUMBERS_A_PATH + load.laws)


def require(equation: Equation, kinks: Kinks, chart: Chart, K: float) -> None:
    has_switches = any(field.switches for field in equation.process.fields)
    if equation.d > 1:
        cause = f"is for d = 1, and here d = {equation.d}"
    elif K not in SIZES:
        cause = f"has K from {min(SIZES)} to {max(SIZES)}, and not {K:g}"
    elif kinks.terminal:
        cause = "never smooths the kink or jump of the terminal condition, so no grid can follow its values"
    elif np.isfinite(chart.walls).any():
        cause = "has paths that would run into the end of the state space, where the diffusion is not smooth"
    elif kinks.coefficients or has_switches:
        cause = "needs a smooth drift and diffusion, and these have a kink or a jump"
    else:
        return
    raise KeyFault(
        "K",
        f"in {equation.spec.name} the drift or the diffusion is neither constant nor geometric, so a finite "
        f"K means cubature on Wiener space, which {cause}. Use K = inf, for exact expectations",
    )


def order_in_z(K: float, psi: float) -> float:
    """Of E[H^ψ v] under the formula of degree K, against the exact one.

    H^ψ holds words of weight up to 2 psi + 1, which leave v those up to K - 2 psi - 1. The paths of degree 3
    are straight, so they see only the mean of ψ.
    """
    return (K - 1) / 2 if math.isinf(psi) or K == 3 else max((K - 1) / 2 - psi, 0)


def order(law: Law, weighs_f: bool) -> float:
    """The weight on f is multiplied by h."""
    return min(order_in_z(law.K, law.psi), order_in_z(law.K, law.phi) + 1 if weighs_f else math.inf)
