"""Nodes on x0 and on every kink of the data, which crowd round those and round the ends of a domain."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import PchipInterpolator

from bsdelab.arrays import Array
from bsdelab.caching import cached_on_first_argument
from bsdelab.expectations.edges import Layer, edges_of, kinks_of
from bsdelab.expectations.region import Region
from bsdelab.problems import breaks
from bsdelab.problems.fields import Field

# The coarsest cells are at most so many standard deviations long.
_LENGTH = 0.3
# Nodes crowd within so many standard deviations of x0 and of a kink, unless a drift makes a thinner layer.
_LAYER = 0.3
# No layer is taken to be thinner than this, which bounds the nodes that it takes.
_THINNEST = 1e-4
# So many kinks get a layer. More, as a table has, would take all the nodes.
_MOST_LAYERS = 6
# Kinks that no formula names are looked for up to so many standard deviations out.
_SEARCHED = 6.0
# Those are located to about this share of x. A node's two sides are read clear of that.
_LOCATED = 1e-10


def beside(x: Array) -> Array:
    """Just left and just right of each node, and within the ends."""
    nudge = np.minimum(_LOCATED * (np.abs(x) + np.ptp(x)), np.gradient(x) / 100)
    return np.array([x - nudge, x + nudge]).clip(x[0], x[-1])


@cached_on_first_argument
def kinks(region: Region, scale: float) -> list[float]:
    """Those of the terminal condition and the obstacles come first."""
    equation, span, found = region.equation, region.span(_SEARCHED), list[float]()
    for field in (
        equation.terminal,
        *equation.conditions.obstacles,
        *equation.process.fields,
        equation.driver,
    ):
        if field.depends_on("x"):
            t = equation.T if field is equation.terminal else equation.T / 2
            found += kinks_of([field], t, region, span) or _unnamed_kinks(field, t, region, span, scale)
    return list(dict.fromkeys(found))


def _unnamed_kinks(
    field: Field, t: float, region: Region, span: tuple[float, float], y: float
) -> list[float]:
    """Along x = x0 + width·sinh(u), which is smooth, and dense where X mostly is."""
    if field.is_formula:
        return []
    low, high = region.within(1.0)
    width = (high - low) / 2
    first, last = np.arcsinh((np.array(span) - region.x0) / width).tolist()

    def x_of(u: Array) -> Array:
        return np.asarray(region.x0 + width * np.sinh(first + u))

    def signal(u: Array) -> Array:
        return field(t, [x_of(u)], np.full(u.shape, y), [np.zeros(u.shape)])[None]

    return list(x_of(np.array(breaks.of_function(signal, last - first))).tolist())


def coarsest(region: Region, span: tuple[float, float], pinned: Sequence[float]) -> Array:
    """`pinned` are the kinks, which need not lie within the span."""
    centres = [*(x for x in pinned if span[0] < x < span[1]), *(end for end in region.ends if end in span)]
    layers = [
        Layer(x, _layer_width(region, x))
        for x in (region.x0, *centres[:_MOST_LAYERS], *centres[_MOST_LAYERS:][-2:])
    ]
    # A kink that is all but on x0 gives way to it, or the cell between them would be a sliver.
    apart = [x for x in pinned if abs(region.s_of(x) - region.s_of(region.x0)) > 2 * _THINNEST]
    is_on_x0 = [x for x in pinned if math.isclose(x, region.x0, rel_tol=1e-12, abs_tol=1e-300)]
    return edges_of(region, span, [*(is_on_x0[:1] or [region.x0]), *apart], layers, _LENGTH, 0)


def _layer_width(region: Region, x: float) -> float:
    """In s: that of σ²/|b|, within which the diffusion holds its own against the drift."""
    drift, sigma = region.equation.entrywise.coefficients(region.equation.T / 2, [np.array([x])])
    thickness = np.nan_to_num(sigma[0, 0] ** 2 / np.abs(drift[0]), nan=math.inf, posinf=math.inf)
    width = np.abs(region.s_of(x + thickness * [-1, 1]) - region.s_of(x)).max()
    return float(np.clip(width, _THINNEST, _LAYER))


def refined(nodes: Array, level: int) -> Array:
    """With each cell halved so often.

    A smooth curve through the nodes keeps the differences of second order.
    """
    found = PchipInterpolator(np.arange(len(nodes)), nodes)(
        np.arange((len(nodes) - 1 << level) + 1) / 2**level
    )
    found[:: 1 << level] = nodes
    return np.asarray(found)
