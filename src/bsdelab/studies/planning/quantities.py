"""What a study can measure, draw and make claims about."""

from typing import NamedTuple

from bsdelab.schemes.scheme import COEFFICIENTS


class Measure(NamedTuple):
    """Something that has a rate along a ladder."""

    experiment: str
    variable: str
    column: str
    symbol: str
    is_squared: bool = False

    @property
    def axis_label(self) -> str:
        return "Stability constant " * (self.experiment == "stability") + self.symbol


# `variable` is the run's own; `column` is the size that is fitted and drawn, its root if it is squared.
MEASURES = {
    "Y0": Measure("convergence", "Y0_error", "Y0_error", r"$|Y_0 - \widehat{Y}_0|$"),
    "Z0": Measure("convergence", "Z0_error", "Z0_error", r"$|Z_0 - \widehat{Z}_0|$"),
    "E_Y": Measure("convergence", "E_Y", "sqrt_E_Y", r"$\sqrt{\mathcal{E}_Y}$", is_squared=True),
    "E_Z": Measure("convergence", "E_Z", "sqrt_E_Z", r"$\sqrt{\mathcal{E}_Z}$", is_squared=True),
    "T_Y": Measure("truncation", "T_Y", "sqrt_T_Y", r"$\sqrt{\mathcal{T}_Y}$", is_squared=True),
    "T_Z": Measure("truncation", "T_Z", "sqrt_T_Z", r"$\sqrt{\mathcal{T}_Z}$", is_squared=True),
    "stability_constant": Measure("stability", "stability_constant", "stability_constant", "$C$"),
}
NO_RATES = "A study solved to a tolerance has no rates."

OF_A_SCHEME = ("order", "order_Y", "order_Z", "hc", "root_condition", *COEFFICIENTS)
RATES = {f"{name}_rate": name for name in MEASURES}
OF_A_RUN = (
    *(measure.column for measure in MEASURES.values()),
    "Y0",
    "Y0_error_estimate",
    "Y0_error_over_estimate",
    "counted_work",
    "diverged",
)
QUANTITIES = (*OF_A_SCHEME, *RATES, *OF_A_RUN)
# What a figure can draw with one point for each series, and what it can draw a run's error against.
OF_A_SWEEP = (
    "Y0",
    "Z0",
    *(measure.column for measure in MEASURES.values()),
    "Y0_error_estimate",
    "counted_work",
    *RATES,
)
# The column of error bars for each of someone else's results that can have them.
BARS = {name: f"{name}_bar" for name in ("Y0", "Z0", "Y0_error", "Z0_error", "sqrt_E_Y", "sqrt_E_Z")}
COSTS = {"n": "n", "evaluations": "driver_evaluations", "cpu_time": "cpu_time"}


def measures_of(experiment: str, has_solution: bool, has_Z0: bool, diagnostics: bool) -> tuple[str, ...]:
    """The measures of a series. `has_Z0` says whether there is a value of Z0 to compare with."""
    absent = set() if has_solution and diagnostics else {"E_Y", "E_Z"}
    absent |= set() if has_Z0 else {"Z0"}
    return tuple(name for name in MEASURES if MEASURES[name].experiment == experiment and name not in absent)


def measure_behind(quantity: str) -> str | None:
    """The measure that a series must have for a claim about `quantity` to be testable."""
    by_column = {measure.column: name for name, measure in MEASURES.items()}
    return RATES.get(quantity) or by_column.get(quantity.removesuffix("_over_estimate"))
