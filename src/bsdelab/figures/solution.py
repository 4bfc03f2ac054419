"""`bsdelab.plot`: the figure of one run's solution."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from bsdelab.arrays import Array
from bsdelab.errors import BsdeWarning
from bsdelab.figures import journal
from bsdelab.figures import style as looks
from bsdelab.figures.study import check_style
from bsdelab.figures.subplots import LegendEntry, subplots_above_legend, using, widen_left_margins
from bsdelab.runs.stored.reading import StoredRun
from bsdelab.runs.stored.unknowns import StoredUnknowns
from bsdelab.studies.planning.config import Figure as FigureKeys
from bsdelab.studies.planning.plan import StudyRecord
from bsdelab.studies.planning.presentation.figure import with_style_of_a_call

# The solution is drawn at these shares of the horizon T.
_SHARES = (0, 0.25, 0.5, 0.75, 1)
# A curve is drawn through this many points, which look smooth at the width of a page.
_POINTS = 401
# This many points along a coordinate are tried, to find the interval that the run covers.
_SCOUTS = 201
# This share of the covered interval is drawn on each side of x0, since X seldom goes further.
_SHOWN = 0.65
# Only the first few coordinates get a row of panels, so that the figure fits a page.
_MOST_COORDINATES = 3
# The unknowns of a system get panels of their own while those take up to this many rows.
_MOST_ROWS = 6
# Up to this many unknowns in one panel have a line style each. More are shaded in their order.
_MOST_STYLES = 7
# The last part of the colour map is too pale on white, so only this share of it is used.
_DARK_SHARE = 0.9
# An unknown's name is cut to this many characters, which fit above a panel.
_NAME_CHARACTERS = 30


class _Section(NamedTuple):
    """Along one coordinate through x0. y and z are shaped (times, points)."""

    x: Array
    y: Array
    z: Array
    has_gaps: bool


def plot(run: xr.Dataset, style: Mapping[str, object] | str | Path | None = None) -> Figure:
    """u and Z against x, at five times if the run has keep="all", and else at t = 0.

    In d > 1 each of the first three coordinates varies in turn, with the others at x0. `style` has the keys
    of a study's style, or names a matplotlib style file. What the run does not resolve is left out.
    With an obstacle in d = 1, dots mark the exercise boundary, and a third panel follows it through time.

    Each unknown of a system has its own panels. If they would not fit a page, all share them, at t = 0.
    """
    empty = StudyRecord(name="", experiment="", figure=FigureKeys.model_validate({}), claims=(), series=())
    stored, study = StoredUnknowns(run), with_style_of_a_call(empty, style)
    check_style(study)
    stored.source.require_grid("plot")
    unknowns, spec, stored_times = list(stored.each.values()), stored.source.spec, stored.first.solution.times
    drawn = range(min(spec.d, _MOST_COORDINATES))
    is_shared = len(unknowns) * len(drawn) > _MOST_ROWS
    shares = _SHARES[:1] if is_shared else _SHARES
    times = np.unique(stored_times[np.abs(stored_times - spec.T * np.c_[list(shares)]).argmin(axis=1)])
    sections = [[_section(own, times, axis) for axis in drawn] for own in unknowns]
    if any(section.has_gaps for own in sections for section in own):
        message = "the figure has gaps where the run does not resolve the solution"
        warnings.warn(f"{stored.source.title}: {message}", BsdeWarning, stacklevel=2)
    look = journal.look_of(study)
    with using(journal.settings_of(study)):
        if is_shared:
            return _in_shared_panels(unknowns, sections, look)
        return _in_own_panels(unknowns, sections, times, look)


def _in_own_panels(
    unknowns: list[StoredRun], sections: list[list[_Section]], times: Array, look: looks.Look
) -> Figure:
    edges = unknowns[0].source.run.get("exercise_boundary")
    has_edges = edges is not None and "t" in edges.dims and bool(edges.notnull().any())
    lines, cells = _lines(len(times), sections), 2 * len(sections[0]) + has_edges
    legend: list[LegendEntry] = [
        (Line2D([], [], **line), f"t = {t:.4g}") for t, line in zip(times, lines, strict=True)
    ]
    columns = look.columns(2 + has_edges)
    figure, all_axes = _subplots(cells * len(unknowns), columns, legend, look, bool(unknowns[0].name))
    for k, (stored, own) in enumerate(zip(unknowns, sections, strict=True)):
        axes, edges = all_axes[k * cells : (k + 1) * cells], stored.run.get("exercise_boundary")
        _draw_sections(axes, own, lines, stored.spec.start)
        if edges is not None:
            _mark_edges(axes[0], stored, edges, times, lines)
        if edges is not None and has_edges:
            axes[2].plot(
                edges["t"], _unbroken(edges.to_numpy()), color="black", linewidth=1, gid="exercise boundary"
            )
            axes[2].set(xlabel="$t$", ylabel="exercise boundary", xlim=(0, stored.spec.T))
            if edges.isnull().all():
                axes[2].set_yticks([])
                axes[2].text(0.5, 0.5, "none", transform=axes[2].transAxes, ha="center", color=looks.GREY)
        for panel in axes if stored.name else ():
            look.write(panel.title, stored.name, _NAME_CHARACTERS)
    widen_left_margins(all_axes, columns)
    return figure


def _in_shared_panels(unknowns: list[StoredRun], sections: list[list[_Section]], look: looks.Look) -> Figure:
    """At t = 0. The legend names some of many unknowns, as the ticks of a colour bar would."""
    count, lines = len(unknowns), _lines(len(unknowns), sections)
    if count > _MOST_STYLES:
        shades = colormaps["viridis"](np.linspace(0, _DARK_SHARE, count))
        lines = [lines[0] | {"color": shade} for shade in shades]
    named = np.linspace(0, count - 1, min(count, _MOST_STYLES)).round().astype(int)
    legend: list[LegendEntry] = [(Line2D([], [], **lines[k]), unknowns[k].name) for k in named]
    columns = look.columns(2)
    figure, axes = _subplots(2 * len(sections[0]), columns, legend, look, has_titles=True)
    joined = [
        each[0]._replace(y=np.vstack([own.y for own in each]), z=np.vstack([own.z for own in each]))
        for each in zip(*sections, strict=True)
    ]
    _draw_sections(axes, joined, lines, unknowns[0].spec.start)
    for panel in axes:
        panel.set_title(f"{count} unknowns at $t = 0$")
    widen_left_margins(axes, columns)
    return figure


def _lines(count: int, sections: list[list[_Section]]) -> list[looks.LineStyle]:
    """A curve of one point needs its marker."""
    has_length = all(len(section.x) > 1 for section in sections[0])
    return [looks.line_style(k) | ({"marker": "none"} if has_length else {}) for k in range(count)]


def _subplots(
    cells: int, columns: int, legend: list[LegendEntry], look: looks.Look, has_titles: bool
) -> tuple[Figure, list[Axes]]:
    return subplots_above_legend(
        cells=cells,
        columns=columns,
        width=look.width_for(columns),
        axes_height=look.height_for(
            2.0 if columns > 1 and cells <= 3 else 1.6 if cells <= 9 else 1.1, columns
        ),
        margins=(0.55, 0.14, 0.24 if has_titles else 0.16),
        legend=legend,
        look=look,
    )


def _draw_sections(
    axes: list[Axes], sections: list[_Section], lines: list[looks.LineStyle], x0: tuple[float, ...]
) -> None:
    for axis, section in enumerate(sections):
        x_label, z_label = ("$x$", "$Z$") if len(x0) == 1 else (f"$x_{axis + 1}$", f"$Z^{{({axis + 1})}}$")
        for panel, curves, label in (
            (axes[2 * axis], section.y, "$u$"),
            (axes[2 * axis + 1], section.z, z_label),
        ):
            _draw(panel, section.x, curves, lines, x0[axis])
            panel.set(xlabel=x_label, ylabel=label)


def _mark_edges(
    axes: Axes, stored: StoredRun, edges: xr.DataArray, times: Array, lines: list[looks.LineStyle]
) -> None:
    """Where each curve leaves an obstacle."""
    for t, line in zip(times, lines, strict=True):
        x = (edges.sel(t=t) if "t" in edges.dims else edges).to_numpy()
        with np.errstate(all="ignore"):
            y = stored.solution.at(np.full(len(x), t), np.nan_to_num(x)[None]).values.y
        axes.plot(x, y, "o", color=line["color"], markersize=3, scalex=False, scaley=False, gid="edge")


def _unbroken(edges: Array) -> Array:
    """No line joins two times that have different numbers of edges."""
    counts = np.isfinite(edges).sum(axis=1)
    return np.where(np.c_[np.diff(counts, prepend=counts[0]) == 0], edges, np.nan)


def _section(stored: StoredRun, times: Array, axis: int) -> _Section:
    x0 = np.array(stored.spec.start)

    def along(positions: Array, times: Array) -> tuple[Array, Array]:
        x = np.repeat(x0[:, None], len(positions) * len(times), axis=1)
        x[axis] = np.tile(positions, len(times))
        return np.repeat(times, len(positions)), x

    extents = np.array([stored.solution.extent(t)[:, axis] for t in times])
    scouts = np.union1d(np.linspace(extents.min(), extents.max(), _SCOUTS), x0[axis])
    covered = scouts[stored.at(*along(scouts, times)).is_covered.reshape(len(times), -1).any(axis=0)]
    low, high = float(covered.min()), float(covered.max())
    # A cover that follows the mean path is drawn whole, and so is a side that ends on a wall.
    if stored.has_every_time and extents[:, 0].max() < x0[axis] < extents[:, 1].min():
        is_wall = np.isfinite(stored.solution.walls[:, axis])
        low, high = np.where(is_wall, [low, high], _shown(low, float(x0[axis]), high))
    positions = np.unique(np.linspace(low, high, _POINTS))
    found = stored.at(*along(positions, times))
    y, z = found.values.y, found.values.z[axis]
    has_gaps = bool((found.is_covered & np.isnan(y + z)).any())
    return _Section(positions, y.reshape(len(times), -1), z.reshape(len(times), -1), has_gaps)


def _shown(low: float, start: float, high: float) -> list[float]:
    """A price is covered far further up than down, and is cut on a logarithmic scale."""
    if low > 0 and high - start > 1.2 * (start - low):
        return [start * math.pow(end / start, _SHOWN) for end in (low, high)]
    return [start + _SHOWN * (end - start) for end in (low, high)]


def _draw(axes: Axes, x: Array, curves: Array, lines: list[looks.LineStyle], start: float) -> None:
    axes.axvline(start, color=looks.GREY, linewidth=0.4)
    for curve, line in zip(curves, lines, strict=True):
        axes.plot(x, curve, **line, gid="curve")
    axes.margins(x=0)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    axes.ticklabel_format(useOffset=False, scilimits=(-3, 5), useMathText=True)
