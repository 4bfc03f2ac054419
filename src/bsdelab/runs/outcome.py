"""What a run has found. The fields have the names of the run file's variables."""

from dataclasses import dataclass, field, fields, replace
from typing import Self

from bsdelab.accuracy.search import Answer
from bsdelab.arrays import Array
from bsdelab.expectations.method import Resolution
from bsdelab.expectations.stored.solution import Solution
from bsdelab.problems.equation import Equation
from bsdelab.runs.settings import Settings
from bsdelab.schemes.scheme import Scheme


@dataclass
class Measures:
    """Those that an experiment does not take are None; those that it did not get to are NaN."""

    Y0: float | None = None
    Z0: Array | None = None
    # Along the points of `at`.
    Y0_at: Array | None = None
    Z0_at: Array | None = None
    E_Y: float | None = None
    E_Z: float | None = None
    T_Y: float | None = None
    T_Z: float | None = None
    stability_constant: float | None = None
    # Along t.
    Y_error: Array | None = None
    Z_error: Array | None = None
    eta_Y: Array | None = None
    eta_Z: Array | None = None

    def enter_start(self, values: Array) -> None:
        """Y and then Z along the first axis; x0 and then the points of `at` along the second."""
        self.Y0, self.Z0 = float(values[0, 0]), values[1:, 0]
        if values.shape[1] > 1:
            self.Y0_at, self.Z0_at = values[0, 1:], values[1:, 1:]

    def taken(self) -> dict[str, float | Array]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def voided(self) -> Self:
        return replace(self, **{name: value * float("nan") for name, value in self.taken().items()})  # type: ignore[arg-type]


@dataclass
class Findings:
    """Of one unknown."""

    measures: Measures = field(default_factory=Measures)
    # The errors of the measures: from space alone, or from all causes.
    space_errors: Measures = field(default_factory=Measures)
    estimates: Measures = field(default_factory=Measures)
    solution: Solution | None = None
    # From a method that samples: that of Y0, and the two bounds of an optimal stopping problem.
    standard_error: float | None = None
    bounds: tuple[float, float] | None = None
    # dY0 and its estimate, by the name of what it is the derivative in.
    slopes: dict[str, tuple[float, float]] = field(default_factory=dict)


@dataclass
class Outcome:
    # For a run to a tolerance, these describe the steps that it chose.
    scheme: Scheme
    settings: Settings
    resolution: Resolution
    times: Array
    h_max: float
    unknowns: list[Findings]
    # The form of the equation that was solved, if a solve to a tolerance chose it.
    form: Equation | None = None
    answer: Answer | None = None
    # Whether its steps had the generator and the conditions inside their equation.
    is_implicit: bool = False
    driver_evaluations: int = 0
    counted_work: float | None = None
    tolerance: float | None = None
    tolerance_sought: float | None = None
    z_tolerance: float | None = None
    status: str = "ok"
    detail: str = ""
    # A doubt that leaves the status as it is.
    warning: str = ""
