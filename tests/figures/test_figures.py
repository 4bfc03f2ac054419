"""What the figures show, and that nothing in them hides anything else."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path
from study_inputs import HOSTILE, power_law, quoted, results_of, study_of

from bsdelab.figures.panel import spread
from bsdelab.figures.study import draw_study, journal_style, study_figure

LADDER = "problem: logistic, n: [4, 8, 16, 32, 64, 128, 256]"
ONE_PANEL = f"{LADDER}, scheme: [AMB, PC], r: [1, 2, 3], figure: {{measures: Y0}}"


def rising(series, n):
    return power_law(series, n) | {"Y0_error": 1e-9 * n ** series.keys["r"]}


def diverging(series, n):
    return power_law(series, n) | ({"status": "diverged", "Y0_error": np.nan} if n > 64 else {})


def drawn(results):
    with journal_style():
        figure = study_figure(results)
        figure.canvas.draw()
    return figure


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.mark.parametrize(
    ("keys", "run"),
    [
        (ONE_PANEL, power_law),
        (ONE_PANEL, rising),
        (ONE_PANEL, diverging),
        (f"{LADDER}, scheme: AMB, r: [1, 2, 4], K: [3, 5, 7, 9, inf], figure: {{panels: r}}", power_law),
    ],
)
def test_no_label_covers_data_or_another_label_or_leaves_the_page(tmp_path, keys, run):
    figure = drawn(results_of(study_of(tmp_path, keys), run))
    texts = [text for axes in figure.axes for text in (*axes.texts, axes.xaxis.label, axes.yaxis.label)]
    # Type does not fill its line, so boxes may share a margin.
    boxes = [label.get_window_extent().padded(-1.2) for label in (*texts, *figure.legends)]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert all(figure.bbox.count_contains(box.corners()) == 4 for box in boxes)
    lines = [line for axes in figure.axes for line in axes.lines if line.get_linestyle() != "None"]
    for line in (line for line in lines if line.get_gid() != "slope"):
        points = line.get_xydata()
        path = Path(line.get_transform().transform(points[np.isfinite(points[:, 1])]))
        assert not any(path.intersects_bbox(box, filled=False) for box in boxes)


def test_rates_and_reference_slopes_are_shown(tmp_path):
    figure = drawn(results_of(study_of(tmp_path, ONE_PANEL), power_law))
    (axes,) = figure.axes
    rates = [text.get_text() for text in axes.texts if text.get_gid() == "rate"]
    assert rates == ["4.00", "4.00", "3.00", "3.00", "2.00", "2.00"]
    guides = [
        np.diff(np.log(line.get_xydata()), axis=0)[0] for line in axes.lines if line.get_gid() == "slope"
    ]
    assert [dy / dx for dx, dy in guides] == pytest.approx([-2, -3, -4])
    assert len({line.get_marker() for line in figure.legends[0].legend_handles}) == 6


def test_diverged_runs_are_marked(tmp_path):
    figure = drawn(results_of(study_of(tmp_path, ONE_PANEL), diverging))
    marks = [list(line.get_xdata()) for line in figure.axes[0].lines if line.get_gid() == "diverged"]
    assert marks == [[128, 256]] * 6
    assert "diverged" in legend_of(figure)


@pytest.mark.parametrize("error", [0.0, np.nan, np.inf, 1e300])
def test_errors_that_a_log_axis_cannot_show(tmp_path, error):
    study = study_of(tmp_path, "problem: logistic, scheme: heun, n: 4, figure: {measures: Y0}")
    (axes,) = drawn(results_of(study, lambda series, n: {"Y0_error": error})).axes
    assert np.isfinite(np.log([*axes.get_xlim(), *axes.get_ylim()])).all()


def test_a_sweep_too_large_to_name_says_so(tmp_path):
    keys = f"{LADDER}, scheme: heun, T: {list(range(1, 41))}, figure: {{measures: Y0}}"
    figure = drawn(results_of(study_of(tmp_path, keys), power_law))
    assert legend_of(figure) == ["40 series; rates.csv has their rates"]


def test_labels_stay_text_and_files_are_reproducible(tmp_path):
    series = f"[{{r: 1, label: {quoted(HOSTILE)}}}, {{r: 2, label: _hidden}}]"
    study = study_of(tmp_path, f"{LADDER}, scheme: AMB, series: {series}, figure: {{measures: Y0}}")
    results = results_of(study, power_law)
    assert [" ".join(label.split()) for label in legend_of(drawn(results))] == [HOSTILE, "_hidden"]
    for folder in ("a", "b"):
        draw_study(results, tmp_path / folder)
    for name in ("convergence.png", "convergence.pdf"):
        content = (tmp_path / "a" / name).read_bytes()
        assert content == (tmp_path / "b" / name).read_bytes()
    assert b"/Type3" not in content
    assert b"CreationDate" not in content


@settings(derandomize=True, database=None, deadline=None, max_examples=50)
@given(st.lists(st.floats(0, 1), min_size=1, max_size=16))
def test_spread_labels_keep_their_order_and_distance(wanted):
    placed = spread(np.sort(wanted), 0.06)
    assert (np.diff(placed) >= 0.06 - 1e-12).all()
    assert placed[0] >= 0
    assert placed[-1] <= 1
