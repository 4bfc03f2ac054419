"""The settings that obstacles, a domain, events and coupling rule out."""

import math

import numpy as np

from bsdelab.inputs.documents import KeyFault
from bsdelab.problems.equation import Equation
from bsdelab.runs.settings import Settings
from bsdelab.stepping.dates import indices_of, times_through
from bsdelab.stepping.intervals import dates_of


def require_supported(equation: Equation, settings: Settings, experiment: str) -> None:
    """The `settings` are those of a named scheme, with their defaults filled in."""
    conditions = equation.conditions
    if key := "an obstacle" if conditions.obstacles else "events" if conditions.events else "":
        if math.isfinite(settings.K):
            raise KeyFault(
                "K",
                f"a finite K cannot be combined with {key}, whose kinks it would never smooth. Use K = inf, "
                "for exact expectations",
            )
        if experiment != "convergence":
            raise KeyFault("experiment", f"the {experiment} experiment cannot be combined with {key}")
    if equation.coupling and equation.coupling.is_second_order and math.isfinite(settings.K):
        raise KeyFault(
            "K",
            "a finite K cannot be combined with u_xx in the driver, or with y or z in the diffusion: a few "
            "paths do not damp the short waves that u_xx amplifies. Use K = inf, for exact expectations",
        )
    if dates := dates_of(equation):
        assert settings.n is not None and settings.r is not None
        if settings.times is None:
            times_through(dates, equation.T, settings.n, settings.r, settings.grading)
        else:
            indices_of(dates, np.array(settings.times), settings.r)
