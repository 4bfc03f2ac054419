"""A grid of axes above a legend. Everything has a place of its own, so nothing can cover data."""

from collections.abc import Sequence
from math import ceil

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from bsdelab.figures import style

LegendEntry = tuple[Artist, str]

_BELOW_AXES = 0.4
_EDGE = 0.04
_MOST_LEGEND_COLUMNS = 6


def subplots_above_legend(
    *,
    cells: int,
    columns: int,
    width: float,
    axes_height: float,
    margins: tuple[float, float, float],
    legend: Sequence[LegendEntry],
) -> tuple[Figure, list[Axes]]:
    """`margins` are left of, right of and above each cell's axes."""
    figure = Figure(figsize=(width, 1))
    FigureCanvasAgg(figure)
    left, right, above = margins
    cell_width, cell_height = width / columns, above + axes_height + _BELOW_AXES
    height = ceil(cells / columns) * cell_height + _add_legend(figure, legend) + _EDGE
    figure.set_figheight(height)
    axes = []
    for row, column in (divmod(cell, columns) for cell in range(cells)):
        x, y = column * cell_width + left, height - row * cell_height - above - axes_height
        box = (x / width, y / height, (cell_width - left - right) / width, axes_height / height)
        axes.append(figure.add_axes(box))
    return figure, axes


def _add_legend(figure: Figure, entries: Sequence[LegendEntry]) -> float:
    """With as few rows as the width allows. Returns its height."""
    if not entries:
        return 0.0
    for columns in range(min(len(entries), _MOST_LEGEND_COLUMNS), 0, -1):
        legend = _legend(figure, entries, columns)
        box = legend.get_window_extent()
        if columns == 1 or box.width / figure.dpi <= figure.get_figwidth() - 2 * _EDGE:
            break
        legend.remove()
    return box.height / figure.dpi


def _legend(figure: Figure, entries: Sequence[LegendEntry], columns: int) -> Legend:
    columns = ceil(len(entries) / ceil(len(entries) / columns))
    legend = figure.legend(
        [mark for mark, _ in entries], ["-"] * len(entries), loc="lower center", ncols=columns
    )
    # Set afterwards: a label is the user's text, and a legend gives '$' and a leading '_' a meaning.
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=style.fitted_to(label, 44), parse_math=False)
    return legend
