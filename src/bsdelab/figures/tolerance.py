"""The figure of a study solved to a tolerance: each true error beside its estimate."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from bsdelab.figures import style
from bsdelab.figures.subplots import LegendEntry, subplots_above_legend
from bsdelab.studies.analysis.results import StudyResults, column

_ROW_HEIGHT = 0.17
_MOST_NAMED_ROWS = 60
_MARKS: dict[str, tuple[str, style.LineStyle]] = {
    "tol": ("tolerance", {"marker": "|", "color": style.GREY, "markersize": 9, "markeredgewidth": 1}),
    "Y0_error_estimate": (
        "error estimate",
        style.line_style(1) | {"markerfacecolor": "none", "markersize": 6},
    ),
    "Y0_error": ("distance from the reference", style.line_style(0) | {"markersize": 3.6}),
    "reference_uncertainty": (
        "uncertainty of the reference",
        style.line_style(2) | {"markerfacecolor": "none"},
    ),
}


def tolerance_figure(results: StudyResults) -> Figure:
    runs = results.runs
    sizes = {name: column(runs, name) for name in _MARKS}
    sizes = {name: np.where((size > 0) & np.isfinite(size), size, np.nan) for name, size in sizes.items()}
    looks: dict[str, style.LineStyle] = {
        name: _MARKS[name][1] | {"linestyle": "none"} for name in sizes if np.isfinite(sizes[name]).any()
    }
    legend: list[LegendEntry] = [(Line2D([], [], **look), _MARKS[name][0]) for name, look in looks.items()]
    # The tolerance has a mark of its own.
    labels = [
        style.fitted_to(series.name({"tol"}), 40, lines=1) + ("" if status == "ok" else f" ({status})")
        for series, status in zip(results.study.series, runs["status"], strict=True)
    ]
    is_named = len(labels) <= _MOST_NAMED_ROWS
    label_width = 0.15 + 0.058 * max(map(len, labels)) if is_named else 0.5
    figure, (axes,) = subplots_above_legend(
        cells=1,
        columns=1,
        width=style.COLUMN_WIDTH if label_width < 1.5 else style.PAGE_WIDTH,
        axes_height=_ROW_HEIGHT * (min(len(labels), _MOST_NAMED_ROWS) + 1),
        margins=(label_width, 0.15, 0.08),
        legend=legend,
    )
    rows = np.arange(len(labels))
    for name, look in looks.items():
        axes.plot(sizes[name], rows, **look)
    drawn = np.concatenate(list(sizes.values()))
    axes.set(xscale="log", xlim=(np.nanmin(drawn) / 4, np.nanmax(drawn) * 4), ylim=(len(labels), -1))
    axes.set_xlabel("Error in $Y_0$")
    axes.xaxis.set_minor_locator(NullLocator())
    if is_named:
        axes.set_yticks(rows, labels, parse_math=False)
    else:
        axes.set_ylabel("Row of values.csv")
    return figure
