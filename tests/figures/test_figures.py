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
from bsdelab.locations import PROJECT
from bsdelab.studies.planning.expansion import load_plan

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


def texts_of(axes, gid):
    return [text.get_text() for text in axes.texts if text.get_gid() == gid]


@pytest.mark.parametrize("figure", ["measures: Y0", "against: T, quantity: Y0_error", "against: T"])
def test_panels_have_letters_and_the_same_ranges(tmp_path, figure):
    keys = f"{LADDER}, scheme: AMB, r: [1, 4], T: [1, 2], figure: {{panels: r, {figure}}}"
    results = results_of(study_of(tmp_path, keys), lambda s, n: power_law(s, n) | {"Y0": s.keys["r"]})
    left, right = drawn(results).axes
    assert texts_of(left, "letter") + texts_of(right, "letter") == ["(a)", "(b)"]
    assert (left.get_xlim(), left.get_ylim()) == (right.get_xlim(), right.get_ylim())


def test_a_series_with_a_grid_of_its_own_gets_no_panel_of_its_own():
    study = load_plan(PROJECT / "config.yaml").studies["catalogue"]
    assert [axes.get_title() for axes in drawn(results_of(study, power_law)).axes] == ["AMB, r = 3"] * 2


def test_a_panel_that_explodes_does_not_flatten_the_others(tmp_path):
    study = study_of(tmp_path, f"{LADDER}, scheme: AMB, r: [1, 2], figure: {{panels: r, measures: Y0}}")
    left, _ = drawn(results_of(study, lambda s, n: {"Y0_error": 1e30 ** (s.keys["r"] - 1) / n})).axes
    assert left.get_ylim()[1] < 1


@pytest.mark.parametrize("figure", ["measures: Y0", "against: T, quantity: Y0_error"])
def test_an_axis_of_one_decade_has_several_ticks(tmp_path, figure):
    study = study_of(tmp_path, f"{LADDER}, scheme: heun, T: [1, 2], figure: {{{figure}}}")
    (axes,) = drawn(results_of(study, lambda series, n: {"Y0_error": 1e-3})).axes
    low, high = axes.get_ylim()
    labels = [
        tick for tick in axes.get_yticklabels() if low < tick.get_position()[1] < high and tick.get_text()
    ]
    assert [label.get_position()[1] for label in labels] == pytest.approx([5e-4, 1e-3, 2e-3])


def test_a_rate_beside_another_axis_says_that_it_is_in_h(tmp_path):
    study = study_of(tmp_path, f"{LADDER}, scheme: heun, figure: {{against: cpu_time, measures: Y0}}")
    figure = drawn(results_of(study, lambda series, n: power_law(series, n) | {"cpu_time": 1 + n}))
    (heading,) = (text for text in figure.axes[0].texts if text.get_text() == "rate in $h$")
    assert heading.get_window_extent().x1 < figure.bbox.x1


def test_a_flat_curve_is_explained_and_a_lone_one_is_named(tmp_path):
    series = "[{psi: 0, r: [1, 2]}, {psi: 2, r: 2}]"
    study = study_of(
        tmp_path, f"{LADDER}, scheme: AMB, series: {series}, figure: {{panels: psi, measures: Y0}}"
    )
    flat = {"Y0_error": 0.1, "expected_rate": 0}
    figure = drawn(results_of(study, lambda series, n: flat if series.keys["psi"] else power_law(series, n)))
    assert [axes.get_title() for axes in figure.axes] == [
        "AMB, ψ of class 0",
        "AMB, ψ of class 2, r = 2 only",
    ]
    assert [texts_of(axes, "rate") for axes in figure.axes] == [["3.00", "2.00"], ["0.00*"]]
    assert "* order 0 in theory: does not converge" in legend_of(figure)


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("stability", ("", "Time steps $n$", "Stability constant $C$")),
        ("dimension", ("control-10d", "Dimension $d$", "Counted work (1 ≈ a second)")),
    ],
)
def test_the_default_figures_name_what_they_show(name, labels):
    study = load_plan(PROJECT / "config.yaml").studies[name]
    row = dict.fromkeys(("stability_constant", "Y0_error", "counted_work"), 1.0)
    axes = drawn(results_of(study, lambda series, n: row)).axes[-1]
    assert (axes.get_title(), axes.get_xlabel(), axes.get_ylabel()) == labels
