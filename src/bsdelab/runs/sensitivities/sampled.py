"""A sensitivity by regression, on common random numbers.

The problem is fitted again with the number moved to either side. Each batch of paths gives all the fits the
same W, and so one slope. The noise is read from the spread of the batches.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.method import Method
from bsdelab.expectations.sampling import Estimate, Sampler, SamplingMethod
from bsdelab.runs.sensitivities.quotients import Slope, around
from bsdelab.runs.sensitivities.variations import Variation
from bsdelab.stepping.periods import periods_of

# The step is this share of the number's scale. A shorter one would leave few paths whose exercise it moves.
STEP_ON_PATHS = 0.01
# With jumps it is this share, since the few paths that gain or lose one make up the noise.
_STEP_WITH_JUMPS = 0.1
# The paths are drawn in so many batches.
_BATCHES = 8
# With so few, Student's law has the tails of three standard deviations at this many.
_STANDARD_ERRORS = 4.5
# Together they have this share of the paths of Y0, since most of the noise cancels.
_SHARE_OF_PATHS = 0.4
# Each has at least so many, so that its mean is about normal.
_FEWEST_PATHS = 300
# A bias of Y0 is taken to vary as no higher a power of the number than this.
_POWER_OF_BIAS = 3.0


class SharedPaths:
    """`sampler` has made the `estimate` of Y0."""

    def __init__(self, method: Method, sampler: Sampler, estimate: Estimate) -> None:
        self.method, self.sampler, self.estimate = method, sampler, estimate
        self.work, self.evaluations = 0.0, 0

    def step_for(self, variation: Variation) -> float:
        may_change_jumps = self.method.equation.process.jumps and variation.path[0] != "x0"
        share = _STEP_WITH_JUMPS if may_change_jumps else STEP_ON_PATHS
        return min(share * variation.scale, variation.furthest / 2)

    def slope(self, variation: Variation, moved: Callable[[float], Method]) -> Slope:
        """`moved` gives the method with the number changed by so much."""
        stencil, methods = around(moved, self.step_for(variation), 2)
        batches = {0: self._unmoved} | {k: self._batches(method) for k, method in methods.items()}
        weights = stencil.weights(len(stencil.offsets))

        def of_each(read: Callable[[Estimate], float]) -> Array:
            """Shaped (offsets, unknowns, batches)."""
            found = [[list(map(read, batch.each)) for batch in batches[k]] for k in stencil.offsets]
            return np.swapaxes(found, 1, 2)

        values = of_each(lambda own: own.values[0])
        value, error = stencil.slope(dict(zip(stencil.offsets, values.mean(axis=2), strict=True)))
        noise = _STANDARD_ERRORS * np.tensordot(weights, values, 1).std(axis=1, ddof=1) / _BATCHES**0.5
        # Every batch has the same fits, so their errors do not show in the spread.
        of_fits = np.abs(weights @ of_each(lambda own: (own.duality + own.curvature)[0]).mean(axis=2))
        of_Y0 = [(own.values[0], own.errors[0], own.noise[0]) for own in self.estimate.each]
        Y0, whole, of_paths = np.transpose(of_Y0)
        rate = _POWER_OF_BIAS / variation.scale + np.abs(value) / (np.abs(Y0) + whole + 1e-300)
        return Slope(value, error + noise + of_fits + rate * (whole - of_paths))

    @cached_property
    def _unmoved(self) -> list[Estimate]:
        return self._batches(self.method)

    def _batches(self, method: Method) -> list[Estimate]:
        assert isinstance(method, SamplingMethod)
        twin = self.sampler.twin(method, periods_of(method))
        paths = max(round(_SHARE_OF_PATHS * self.estimate.paths / _BATCHES), _FEWEST_PATHS)
        found = [twin.batch(index, paths) for index in range(_BATCHES)]
        self.work, self.evaluations = self.work + twin.work, self.evaluations + twin.evaluations
        return found
