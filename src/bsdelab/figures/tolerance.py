"""The figure of a study solved to a tolerance: each true error beside its estimate."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bsdelab.figures import style
from bsdelab.figures.subplots import LegendEntry, subplots_above_legend
from bsdelab.figures.ticks import set_log_ticks
from bsdelab.studies.analysis.results import StudyResults, column
from bsdelab.studies.planning.plan import UNKNOWN, SeriesRecord

# Each series gets a row this many inches high, which holds a line of type.
_ROW_HEIGHT = 0.17
# More rows than this would not fit a page, so they are numbered and not named.
_MOST_NAMED_ROWS = 60
# A row's name is cut to this many characters, to leave most of the width to the data.
_NAME_CHARACTERS = 40


def _marks() -> dict[str, tuple[str, style.LineStyle]]:
    empty = {"markerfacecolor": "none"}
    return {
        "tol": ("tolerance", {"marker": "|", "color": style.GREY, "markersize": 9, "markeredgewidth": 1}),
        "Y0_error_estimate": ("error estimate", style.line_style(1) | empty | {"markersize": 6}),
        "Y0_error": ("distance from the reference", style.line_style(0) | {"markersize": 3.6}),
        "reference_uncertainty": ("uncertainty of the reference", style.line_style(2) | empty),
    }


def _row_name(series: SeriesRecord, look: style.Look) -> str:
    """The tolerance has a mark of its own. A long name keeps its unknown, which tells two rows apart."""
    parts = filter(None, [look.name(series, {"tol", UNKNOWN}), series.phrases.get(UNKNOWN)])
    return ", ".join(
        part if look.math else style.fitted_to(part, _NAME_CHARACTERS, lines=1) for part in parts
    )


def tolerance_figure(results: StudyResults, look: style.Look) -> Figure:
    results, marks = results.with_outside, _marks()
    runs = results.runs.drop_duplicates("series", keep="last")
    sizes = {name: column(runs, name) for name in marks}
    sizes = {name: np.where((size > 0) & np.isfinite(size), size, np.nan) for name, size in sizes.items()}
    lines: dict[str, style.LineStyle] = {
        name: marks[name][1] | {"linestyle": "none"} for name in sizes if np.isfinite(sizes[name]).any()
    }
    legend: list[LegendEntry] = [(Line2D([], [], **line), marks[name][0]) for name, line in lines.items()]
    labels = [
        _row_name(series, look) + ("" if status == "ok" else f" ({status})")
        for series, status in zip(results.study.series, runs["status"], strict=True)
    ]
    is_named = len(labels) <= _MOST_NAMED_ROWS
    label_width = 0.15 + 0.058 * max(map(len, labels)) if is_named else 0.5
    figure, (axes,) = subplots_above_legend(
        cells=1,
        columns=1,
        width=look.width_for(1 if label_width < 1.5 else 2),
        axes_height=look.panel_height
        or _ROW_HEIGHT * style.scale() * (min(len(labels), _MOST_NAMED_ROWS) + 1),
        margins=(label_width, 0.15, 0.08),
        legend=legend,
        look=look,
    )
    rows = np.arange(len(labels))
    for name, line in lines.items():
        axes.plot(sizes[name], rows, **line)
    drawn = np.concatenate(list(sizes.values()))
    axes.set(xscale="log", xlim=(np.nanmin(drawn) / 4, np.nanmax(drawn) * 4), ylim=(len(labels), -1))
    axes.set_xlabel("Error in $Y_0$")
    set_log_ticks(axes.xaxis)
    if is_named:
        texts = [tick.label1 for tick in axes.set_yticks(rows)]
        for text, label in zip(texts, labels, strict=True):
            look.write(text, label, len(label))
        # A tick keeps its font, but takes its words from the axis each time that it is drawn.
        axes.set_yticklabels([text.get_text() for text in texts])
    else:
        axes.set_ylabel("Row of values.csv")
    look.rename_axes(axes, results.study.figure)
    return figure
