"""How rough a function is, from the spectrum of its evenly spaced samples along lines.

The samples are multiplied by a window that is smooth and vanishes at both ends. The Fourier amplitudes of a
smooth function then fall faster than any power of the wave number k, until they reach round-off. Those of a
kink fall as 1/k², and those of a jump as 1/k. See Trefethen, Spectral Methods in MATLAB, chapter 4.
"""

import math

import numpy as np

from bsdelab.arrays import Array

# At the finest scale, smooth data leave only round-off. More than this share of their size is a kink.
_KINK = 1e-12
# The finest scale is that of the waves beyond this share of the highest wave number that the samples show.
_FINEST = 0.75
# An amplitude counts as a feature, and not as noise, if it is this many times that of the finest scale.
_ABOVE_NOISE = 4
# The default window is a normal density, with this many standard deviations to either end of the line.
_DEVIATIONS = 4


def taper(count: int) -> Array:
    """exp(-37 s^16) for s from -1 to 1: nearly 1 over the middle half, and 1e-16 at both ends."""
    return np.exp(-37 * np.linspace(-1, 1, count) ** 16)


class Spectrum:
    """Of `values` that are `spacing` apart along their last axis, under `window` times the taper.

    Values that are not finite count as 0. `by_line` has the amplitudes of each line at the wave numbers
    `waves`. `envelope` has, for each wave number, the greatest amplitude at or beyond it on any line.
    """

    def __init__(self, values: Array, window: Array, spacing: float = 1.0) -> None:
        count = len(window)
        self.window = window * taper(count)
        values = np.where(np.isfinite(values), values, 0) * self.window / self.window.sum()
        self.by_line = np.abs(np.fft.rfft(values)).reshape(-1, count // 2 + 1)
        self.envelope = np.maximum.accumulate(self.by_line.max(axis=0)[::-1])[::-1]
        self.waves = np.arange(len(self.envelope)) * (2 * math.pi / (count * spacing))
        self._first_finest = int(_FINEST * count / 2)
        self.size, self.finest = float(self.envelope[0]), float(self.envelope[self._first_finest])

    def has_kink(self, added_to: float = 0.0) -> bool:
        """Whether there is a kink or a jump that matters, in these data plus others of size `added_to`."""
        return self.finest > _KINK * (self.size + added_to)

    def variances(self) -> Array:
        """The variance that each wave of each line contributes under the window, by Parseval's theorem."""
        window = self.window
        return np.asarray(2 * (self.by_line * window.sum()) ** 2 / (len(window) * (window**2).sum()))

    def spacing_for(self, error: float, half_width: int) -> float:
        """The widest spacing Δ at which stencils on 2p + 1 points err by at most `error` on every wave.

        On the wave number k they err by about its amplitude times sin(kΔ/2)^2p, where p is `half_width`.
        """
        seen = self.envelope[1:] > max(error, _ABOVE_NOISE * self.finest)
        sines = (error / self.envelope[1:][seen]) ** (0.5 / half_width)
        return float((2 * np.arcsin(sines) / self.waves[1:][seen]).min(initial=math.inf))

    def aliased(self, spacing: float) -> float:
        """The amplitude that nodes so far apart take for a constant. Past the samples it falls as 1/k."""
        wave, last = 2 * math.pi / spacing, float(self.waves[self._first_finest])
        return float(np.interp(wave, self.waves, self.envelope)) if wave < last else self.finest * last / wave


def has_kink(values: Array) -> bool:
    """Whether evenly spaced samples along a last axis show a kink or a jump. Their middle counts most.

    Lines are judged together, against the largest. It takes some thousands of samples to tell a kink from a
    narrow but smooth feature.
    """
    deviations = np.linspace(-_DEVIATIONS, _DEVIATIONS, values.shape[-1])
    return Spectrum(values, np.exp(deviations**2 / -2)).has_kink()
