"""The figure of a sweep: one point for each series, against a key that varies or against its cost."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from bsdelab.figures import style
from bsdelab.figures.panel import COST_LABELS, draw_bars
from bsdelab.figures.subplots import LegendEntry, key_to_mark, subplots_above_legend, widen_left_margins
from bsdelab.figures.ticks import log_limits, set_cost_ticks, set_log_ticks
from bsdelab.studies import markup
from bsdelab.studies.analysis.rates import error_sequence, fit
from bsdelab.studies.analysis.results import StudyResults, column
from bsdelab.studies.planning import naming
from bsdelab.studies.planning.plan import UNKNOWN, OutsideRecord, StudyRecord
from bsdelab.studies.planning.quantities import COSTS, MEASURES, RATES, measure_behind

# A curve has at most this many markers, since more would hide its line.
_MOST_MARKERS = 20
# Positive values that span this ratio, and crowd at the low end, lie on a log axis.
_LOGARITHMIC = 50
_AXIS_LABELS = {
    **COST_LABELS,
    **{"dimension": "Dimension $d$", "T": "$T$", "x0": "$x_0$", "r": "$r$", "K": "$K$", "tol": "Tolerance"},
    **{"psi": r"Class of $\psi$", "phi": r"Class of $\phi$"},
}
_DOUBTS = ("missed its tolerance", "at the floor", "slope not settled")


class _Point(NamedTuple):
    # NaN for a series that lacks the key, such as another scheme in a sweep over θ.
    x: float
    y: float
    error: float
    diverged: bool
    doubt: str


@dataclass(frozen=True)
class _Curve:
    name: str
    series: list[int]


def sweep_figure(results: StudyResults, look: style.Look) -> Figure:
    study, results = results.study, results.with_outside
    panels = _panels(study, look)
    names = dict.fromkeys(curve.name for curves in panels.values() for curve in curves)
    styles = {name: style.line_style(k) for k, name in enumerate(names)}
    is_crowded = len(styles) > style.MOST_CURVES
    positions = _positions(results.study)
    quantities = [name for quantity in study.figure.quantity for name in _components(quantity, results)]
    cells = {
        (title, quantity): {
            curve.name: [point for k in curve.series for point in _points(results, k, quantity, positions[k])]
            for curve in curves
        }
        for title, curves in panels.items()
        for quantity in quantities
    }
    points = [point for cell in cells.values() for curve in cell.values() for point in curve]
    legend: list[LegendEntry] = [(Line2D([], [], **styles[name]), name) for name in names if len(names) > 1]
    if is_crowded:
        legend = [(Line2D([], [], color=style.GREY, linewidth=0.4), f"{len(names)} curves; see values.csv")]
    if doubts := [doubt for doubt in _DOUBTS if any(point.doubt == doubt for point in points)]:
        legend.append(key_to_mark("o", " or ".join(doubts)))
    legend += [key_to_mark("x", "diverged")] * any(point.diverged for point in points)

    columns = look.columns(1 if len(cells) == 1 else 2 if len(cells) in (2, 4) else 3)
    figure, all_axes = subplots_above_legend(
        cells=len(cells),
        columns=columns,
        width=look.width_for(columns),
        axes_height=look.height_for(2.2 if len(cells) <= 2 else 1.75, columns),
        margins=(0.62, 0.14, 0.24 if any(panels) else 0.16),
        legend=legend,
        look=look,
    )
    for axes, ((title, quantity), curves) in zip(all_axes, cells.items(), strict=True):
        for name, curve in curves.items():
            _draw(axes, curve, styles[name], is_crowded)
        # Problems and unknowns have scales of their own.
        alike = [title] if study.figure.panels in (None, "problem", UNKNOWN) else list(panels)
        shown = [point for each in alike for curve in cells[each, quantity].values() for point in curve]
        _set_scales(axes, study, quantity, shown)
        _label(axes, study, quantity, look)
        look.write(axes.title, title, 40 if columns < 3 else 22)
    widen_left_margins(all_axes, columns)
    return figure


def _swept(study: StudyRecord) -> str:
    """Along a cost, it is the tolerance that moves."""
    return "tol" if study.figure.against in COSTS else study.figure.against


def _panels(study: StudyRecord, look: style.Look) -> dict[str, list[_Curve]]:
    """Problems have scales of their own, so each gets a panel, unless another key is given."""
    key, swept = study.figure.panels or "problem", _swept(study)
    values = {series.keys.get(key) for series in study.series}
    is_divided = len(values) <= style.MOST_PANELS and (len(values) > 1 or study.figure.panels is not None)
    hidden = {swept, key} if is_divided or len(values) == 1 else {swept}
    grouped: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    titles = []
    for index, series in enumerate(study.series):
        value = series.keys.get(key)
        titles.append(
            naming.in_print(
                {key: naming.phrase(key, value)} if is_divided and value is not None else {}, look.math
            )
        )
        phrases = {name: text for name, text in series.phrases.items() if name not in hidden}
        grouped[titles[-1]][naming.in_print(phrases, look.math) or "bsdelab"].append(index)
    panels = {title: _named(curves, study, hidden) for title, curves in grouped.items()}
    for title, curves in panels.items():
        theirs = defaultdict(list)
        for index, other in enumerate(study.outside, start=len(study.series)):
            if any(titles[peer] == title for peer in other.peers):
                theirs[other.whole_label(hidden)].append(index)
        taken = {curve.name for curve in curves}
        curves += [_Curve(label + " (outside)" * (label in taken), each) for label, each in theirs.items()]
    return panels


def _named(curves: dict[str, list[int]], study: StudyRecord, hidden: set[str]) -> list[_Curve]:
    """A label names a curve if all its points have it, and no other curve's do."""
    labels = {
        phrases: {study.series[k].whole_label(hidden) for k in indices} for phrases, indices in curves.items()
    }
    uses = Counter(label for found in labels.values() for label in found)
    named = []
    for phrases, indices in curves.items():
        label, *others = labels[phrases]
        named.append(_Curve(label if label and not others and uses[label] == 1 else phrases, indices))
    return named


def _positions(study: StudyRecord) -> list[float | None]:
    positions = None if study.figure.against in COSTS else naming.positions(_swept(study), study.series)
    return positions or [None] * len(study.series)


def _components(quantity: str, results: StudyResults) -> list[str]:
    spread = list(results.runs.filter(regex=r"^Z0_\d+$")) if quantity == "Z0" else []
    return spread or [quantity]


def _points(results: StudyResults, index: int, quantity: str, position: float | None) -> list[_Point]:
    runs, against = results.by_series[index], results.study.figure.against
    x = column(runs, COSTS[against]) if against in COSTS else np.full(len(runs), position, dtype=float)
    y, measure = column(runs, quantity), measure_behind(quantity)
    estimate = column(runs, f"{quantity}_error_estimate" if quantity in ("Y0", "Z0") else "")
    error = np.fmax(estimate, column(runs, f"{quantity}_bar"))
    doubts = np.where(runs["status"] == "inaccurate", _DOUBTS[0], "")
    if measure and measure in results.study.series[index].measures:
        errors = error_sequence(runs, measure)
        if quantity in RATES:
            fitted = fit(errors)
            y = np.full(len(runs), fitted.rate)
            doubts = np.full(len(runs), _DOUBTS[2] * (not fitted.is_settled))
        else:
            doubts = np.where(errors.is_resolved | errors.diverged, doubts, _DOUBTS[1])
    points = list(map(_Point, x, np.where(runs["diverged"], np.nan, y), error, runs["diverged"], doubts))
    is_whole_curve = against in COSTS and isinstance(results.study.series[index], OutsideRecord)
    return points if is_whole_curve else points[-1:]


def _draw(axes: Axes, points: list[_Point], look: style.LineStyle, is_crowded: bool) -> None:
    line = {"color": look["color"], "linewidth": 0.4} if is_crowded else look
    for point in points:
        if np.isnan(point.x) and np.isfinite(point.y):
            axes.axhline(point.y, **line).set_marker("none")
    points = sorted((point for point in points if np.isfinite(point.x)), key=lambda point: point.x)
    x, y, error = (np.array([point[k] for point in points], dtype=float) for k in range(3))
    axes.plot(x, y, **line, markevery=len(x) // _MOST_MARKERS + 1, gid="curve")
    draw_bars(axes, x, y, error, look)
    doubtful = np.array([bool(point.doubt) for point in points], dtype=bool)
    axes.plot(x[doubtful], y[doubtful], **style.marks_only(style.hollow(look)), gid="doubtful")
    for point in points:
        if point.diverged:
            top = axes.get_xaxis_transform()
            axes.plot(point.x, 0.97, marker="x", color=look["color"], transform=top, gid="diverged")


def _set_scales(axes: Axes, study: StudyRecord, quantity: str, points: list[_Point]) -> None:
    x = np.unique([point.x for point in points if np.isfinite(point.x)])
    is_size = quantity not in RATES and (
        measure_behind(quantity) or quantity.endswith(("_estimate", "_work"))
    )
    y = np.array([point.y + side * np.nan_to_num(point.error) for point in points for side in (-1, 0, 1)])
    if is_size and any(0 < point.y < np.inf for point in points):
        axes.set_yscale("log", nonpositive="mask")
        axes.set_ylim(log_limits(y))
        set_log_ticks(axes.yaxis)
    else:
        axes.update_datalim(np.c_[y, y], updatex=False)
        axes.autoscale_view()
        axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 5), useMathText=True)
    if not x.size:
        return
    crowds = x[0] > 0 and x[-1] >= _LOGARITHMIC * x[0] and np.median(x) < x[-1] / 5
    if study.figure.against in COSTS:
        axes.set_xscale("log")
        set_cost_ticks(axes)
    elif study.figure.against == "dimension":
        axes.set_xscale("log")
        axes.set_xticks(x, [f"{each:g}" for each in x])
        axes.set_xticks([], minor=True)
    elif crowds or study.figure.against == "tol":
        axes.set(xscale="log", xlim=log_limits(x))
        set_log_ticks(axes.xaxis)
    else:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=not (x % 1).any(), steps=[1, 2, 2.5, 5, 10]))


def _label(axes: Axes, study: StudyRecord, quantity: str, look: style.Look) -> None:
    figure, measure = study.figure, measure_behind(quantity)
    if quantity in RATES:
        axes.set_ylabel(f"Rate of {MEASURES[RATES[quantity]].symbol}")
    elif quantity == "counted_work":
        axes.set_ylabel("Counted work (1 ≈ a second)")
    elif measure or quantity.endswith("_estimate"):
        axes.set_ylabel(MEASURES[measure].axis_label if measure else "Estimated error in $Y_0$")
    else:
        component = f"^{{({quantity[3:]})}}" if quantity[3:] else ""
        axes.set_ylabel(f"${quantity[0]}_0{component}$")
    points = [tuple(map(float, str(series.keys["x0"]).split())) for series in study.series]
    if figure.against == "x0" and len(points[0]) > 1:
        axes.set_xlabel(f"Coordinate {(naming.swept_coordinate(points) or 0) + 1} of $x_0$")
    elif symbol := _AXIS_LABELS.get(figure.against):
        axes.set_xlabel(symbol)
    else:
        name = figure.against.rpartition(".")[2]
        look.write(axes.xaxis.label, markup.with_greek(name) if look.math else name, 40)
    look.rename_axes(axes, figure)
