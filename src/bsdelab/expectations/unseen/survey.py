"""How fine the data's features are, from their spectra along finely sampled lines through the chart."""

import math
from functools import cached_property
from itertools import product

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.charts import Chart, depth_of, scattered
from bsdelab.expectations.interface import NEEDED_DEPTH
from bsdelab.expectations.unseen.short_waves import hidden_variance
from bsdelab.numerics.spectra import Spectrum
from bsdelab.problems.equation import Equation

# A line has so many samples, some 200 to a standard deviation. A narrower spike may go unseen.
_SAMPLES = 4096
# A line reaches so many standard deviations to either side.
_RADIUS = 10.0
# The samples show what lies between the nodes if a cell has at least so many of them.
_FEWEST_SAMPLES_A_CELL = 8
# In d > 1 there are so many lines: through x0, and through points near it.
_LINES = 4
# The data are read at these shares of T. They are irregular, so that no season or symmetry hides a source.
SOURCE_TIMES = (0.03, 0.41, 0.74, 0.999)
# A second difference is a corner's if it is so many times those three samples away.
_CORNER = 10.0
# One under this share of the values is round-off.
_ROUND_OFF = 1e-12


class Survey:
    """Along one axis."""

    def __init__(self, equation: Equation, chart: Chart, axis: int) -> None:
        self.equation, self.chart, T = equation, chart, equation.T
        (low, high), (near, far) = chart.span(axis, _RADIUS), chart.span(axis, 3)
        # Past a wall the chart folds back, so the line goes on through it.
        length, walls = high - low, chart.walls[axis]
        low, high = low - length * (low == walls[0]), high + length * (high == walls[1])
        self.spacing = (high - low) / _SAMPLES
        through = scattered(chart, _LINES if equation.d > 1 else 1, 2.0)
        self.xi = np.repeat(through[:, :, None], _SAMPLES, axis=2)
        self.xi[axis] = line = low + self.spacing * np.arange(0.5, _SAMPLES)
        self.needed = (depth_of(chart, self.xi) <= NEEDED_DEPTH) & (self.xi[axis] > walls[0])
        self._squares = ((line - (near + far) / 2) / ((far - near) / 6)) ** 2
        self._window = np.exp(self._squares / -2)
        self._mean_square_window = np.exp(self._squares / -4)

        y = self._terminal = equation.terminal.defined(T, chart.points(T, self.xi), self.needed)
        self.terminal = self._spectrum(y)
        self.source = self._spectrum(self._source)
        self.coefficients = [self._spectrum(values) for values in self._coefficients]

    def _spectrum(self, values: Array, is_pointwise: bool = False) -> Spectrum:
        return Spectrum(values, self._mean_square_window if is_pointwise else self._window, self.spacing)

    def terminal_variance_beyond(self, spacing: float) -> Array:
        """Under the law of X: the variance of g that this spacing does not show, nor the next hint at."""

        def beyond(spacing: float) -> Array:
            waves = self.terminal.waves * (spacing / math.pi)
            return np.asarray(hidden_variance(waves, self.terminal.variances()).max())

        if spacing >= (least := _FEWEST_SAMPLES_A_CELL * self.spacing):
            return beyond(spacing)
        # The samples show no waves so short, and the variance is taken to go on falling as it has.
        gain = max(float(beyond(2 * least) / (beyond(least) + 1e-300)), 2.0)
        return np.asarray(beyond(least) / gain ** math.log2(least / spacing))

    @cached_property
    def _source(self) -> Array:
        """T·f, with y and z held at typical values. These are no solution, so f may be undefined there."""
        equation, f = self.equation, self.equation.driver
        if not f.depends_on("tx"):
            return np.zeros(_SAMPLES)
        y = np.full(self._terminal.shape, self.terminal.size or 1.0)
        z = np.array([y / math.sqrt(equation.T)] * equation.d)
        times = [share * equation.T for share in SOURCE_TIMES[:: 1 if f.depends_on("t") else 3]]
        return np.array([equation.T * f(t, self.chart.points(t, self.xi), y, z) for t in times])

    @cached_property
    def _coefficients(self) -> list[Array]:
        equation = self.equation
        if equation.process.walk is not None:
            return []
        times = [
            share * equation.T for share in SOURCE_TIMES[: 1 if equation.process.is_autonomous else None]
        ]
        found = [
            equation.entrywise.coefficients(t, self.chart.points(t, self.xi), self.needed) for t in times
        ]
        of_jumps = [field for source in equation.process.jumps for field in source.fields]
        # The variance is smooth across a wall where the diffusion is not.
        return [
            *(np.array([field(t, self.chart.points(t, self.xi)) for t in times]) for field in of_jumps),
            *np.array([drift for drift, _ in found]).swapaxes(0, 1),
            *np.array([(sigma**2).sum(axis=1) for _, sigma in found]).swapaxes(0, 1),
        ]

    @property
    def kinks(self) -> tuple[bool, bool, bool]:
        """In the terminal condition, the driver and the coefficients."""
        return (
            self.terminal.has_kink(),
            self.source.has_kink(added_to=self.terminal.size),
            any(each.has_kink() for each in self.coefficients),
        )

    @cached_property
    def has_corner(self) -> bool:
        """Whether an obstacle has a jump, or a kink that points at Y.

        Y may touch those, and no other kink.
        """
        conditions, T = self.equation.conditions, self.equation.T
        for (obstacle, side), share in product(conditions.sided, SOURCE_TIMES):
            values = side * obstacle(share * T, self.chart.points(share * T, self.xi))
            bends = np.diff(values, 2)
            around = np.abs(bends[..., :-6]) + np.abs(bends[..., 6:]) + _ROUND_OFF * np.abs(values[..., 4:-4])
            if ((bends[..., 3:-3] < -_CORNER * around) & self.needed[..., 4:-4]).any():
                return True
        return False

    def spacings(self, accuracy: float, half_width: int, is_pointwise: bool) -> tuple[float, ...]:
        """Those that resolve the law of X, the terminal condition, the driver and the coefficients."""
        spectra = [self.terminal, self.source, *self.coefficients]
        if is_pointwise:
            data = (self._terminal, self._source, *self._coefficients)
            spectra = [self._spectrum(values, is_pointwise) for values in data]
        terminal, source, *coefficients = spectra
        of_coefficients = (each.spacing_for(accuracy * each.size, half_width) for each in coefficients)
        return (
            self._spectrum(np.ones(_SAMPLES)).spacing_for(
                math.sqrt(accuracy) if is_pointwise else accuracy, half_width
            ),
            terminal.spacing_for(accuracy * terminal.size, half_width),
            source.spacing_for(accuracy * max(source.size, terminal.size), half_width),
            min(of_coefficients, default=math.inf),
        )
