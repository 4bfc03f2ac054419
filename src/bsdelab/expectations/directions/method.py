"""The grid on a restricted equation."""

import numpy as np

from bsdelab.caching import cached_on_first_argument
from bsdelab.problems.equation import Equation
from bsdelab.problems.forms.drift import drift_into_driver
from bsdelab.problems.forms.restricted import restricted
from bsdelab.problems.forms.variation import variation_of
from bsdelab.problems.forward.walk import Frame

# A grid along more directions would be no faster than trains.
MOST_DIRECTIONS = 2


@cached_on_first_argument
def along_directions(equation: Equation) -> Equation | None:
    """None unless X follows a walk, and the data vary along few enough directions."""
    if equation.walk is None:
        return None
    equation = drift_into_driver(equation)
    axes = variation_of(equation).directions
    if axes is None or axes.shape[1] > MOST_DIRECTIONS:
        return None
    # Each gets its largest entry positive, so that round-off does not turn it.
    axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])
    return restricted(
        equation, Frame(variation_of(equation).walk, axes), variation_of(equation).neglected(axes)
    )
