"""A grid of axes above a legend. Everything has a place of its own, so nothing can cover data."""

import io
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import ceil
from string import ascii_lowercase
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from bsdelab.errors import InputError
from bsdelab.figures import style

LegendEntry = tuple[Artist, str]

# This many inches under each panel hold its ticks and the label of its axis.
_BELOW_AXES = 0.4
# Nothing is drawn within this many inches of the figure's edge.
_EDGE = 0.04
# A style is refused if it leaves fewer inches than this for the data of a panel.
_NARROWEST_AXES = 0.3
# A notebook shows a figure at this resolution, at which 8-point type can be read on a screen.
_SCREEN_DPI = 150
# A name in the legend is wrapped at this many characters, which fit a journal's column.
_LEGEND_CHARACTERS = 44
# A legend has at most this many columns, since a longer row is hard to scan.
_MOST_LEGEND_COLUMNS = 6
# A panel's letter starts this many points to the left of its axes, clear of the title and the ticks.
_LETTER_POINTS = 34


@contextmanager
def using(settings: dict[Any, Any]) -> Iterator[None]:
    """From matplotlib's defaults, so that a user's matplotlibrc changes nothing."""
    # It remarks on the dates inside Computer Modern's files each time that they are embedded.
    logging.getLogger("fontTools.ttLib.tables._h_e_a_d").setLevel(logging.ERROR)
    with matplotlib.style.context("default"), matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("once", message="Glyph .* missing")
        yield


class StyledFigure(Figure):
    """Keeps the settings that it was made under. Ticks, fonts and dpi are settled only when it is drawn."""

    def __init__(self, width: float) -> None:
        super().__init__(figsize=(width, 1))
        FigureCanvasAgg(self)
        # Reading the backend would make matplotlib choose one.
        names = (name for name in matplotlib.rcParams if name != "backend")
        self._settings: dict[Any, Any] = {name: matplotlib.rcParams[name] for name in names}

    def draw(self, renderer: RendererBase) -> None:
        with matplotlib.rc_context(self._settings):
            super().draw(renderer)

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with using(self._settings):
            super().savefig(*arguments, **keywords)

    def _repr_png_(self) -> bytes:
        """A notebook shows a figure by itself only once pyplot has been used."""
        file = io.BytesIO()
        self.savefig(file, format="png", dpi=_SCREEN_DPI)
        return file.getvalue()


def key_to_mark(marker: str, meaning: str) -> LegendEntry:
    return Line2D(
        [], [], **style.hollow({"marker": marker, "color": style.GREY, "linestyle": "none"})
    ), meaning


def subplots_above_legend(
    *,
    cells: int,
    columns: int,
    width: float,
    axes_height: float,
    margins: tuple[float, float, float],
    legend: Sequence[LegendEntry],
    look: style.Look = style.PLAIN,
) -> tuple[Figure, list[Axes]]:
    """`margins` are left of, right of and above each cell's axes."""
    figure = StyledFigure(width)
    left, right, above, below = (margin * style.scale() for margin in (*margins, _BELOW_AXES))
    cell_width, cell_height = width / columns, above + axes_height + below
    if cell_width - left - right < _NARROWEST_AXES:
        raise InputError(f"style: a width of {width:.3g} in leaves no room beside the labels; widen it")
    height = ceil(cells / columns) * cell_height + _add_legend(figure, legend, look) + _EDGE
    figure.set_figheight(height)
    axes = []
    for row, column in (divmod(cell, columns) for cell in range(cells)):
        x, y = column * cell_width + left, height - row * cell_height - above - axes_height
        box = (x / width, y / height, (cell_width - left - right) / width, axes_height / height)
        axes.append(figure.add_axes(box))
    for each, letter in zip(axes, ascii_lowercase, strict=False) if 1 < cells <= len(ascii_lowercase) else ():
        place = (-_LETTER_POINTS * style.scale(), matplotlib.rcParams["axes.titlepad"])
        each.annotate(f"({letter})", (0, 1), place, "axes fraction", "offset points", gid="letter")
    return figure, axes


def widen_left_margins(all_axes: Sequence[Axes], columns: int) -> None:
    """For ticks such as 0.49995, whose width is known only once they are chosen."""
    for column in range(min(columns, len(all_axes))):
        stack = all_axes[column::columns]
        width = stack[0].figure.bbox.width
        boxes = [box for axes in stack if (box := axes.yaxis.get_tightbbox())]
        shift = max(column / columns + _EDGE * stack[0].figure.dpi / width - box.x0 / width for box in boxes)
        for axes in stack if shift > 0 else ():
            x, y, breadth, height = axes.get_position().bounds
            axes.set_position((x + shift, y, breadth - shift, height))


def _add_legend(figure: Figure, entries: Sequence[LegendEntry], look: style.Look) -> float:
    """With as few rows as the width allows. Returns its height."""
    if not entries:
        return 0.0
    for columns in range(min(len(entries), _MOST_LEGEND_COLUMNS), 0, -1):
        legend = _legend(figure, entries, columns, look)
        box = legend.get_window_extent()
        if columns == 1 or box.width / figure.dpi <= figure.get_figwidth() - 2 * _EDGE:
            break
        legend.remove()
    return box.height / figure.dpi


def _legend(figure: Figure, entries: Sequence[LegendEntry], columns: int, look: style.Look) -> Legend:
    columns = ceil(len(entries) / ceil(len(entries) / columns))
    legend = figure.legend(
        [mark for mark, _ in entries], ["-"] * len(entries), loc="lower center", ncols=columns
    )
    # Set afterwards: a label is the user's text, and a legend gives '$' and a leading '_' a meaning.
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        look.write(text, label, _LEGEND_CHARACTERS, lines=2)
    return legend
