"""A journal's style, as the saved files have it."""

import io
import re

import matplotlib
import numpy as np
import pytest
from fontTools import agl
from matplotlib import font_manager
from matplotlib.colors import to_hex
from matplotlib.text import Text
from PIL import Image
from study_inputs import power_law, quoted, results_of, study_of

from bsdelab import InputError
from bsdelab.figures.journal import settings_of
from bsdelab.figures.study import check_style, draw_study, study_figure
from bsdelab.studies.analysis import error_table

LADDER = "problem: logistic, scheme: AMB, n: [4, 8, 16]"


def styled(folder, style, keys="r: [1, 2]"):
    study = study_of(folder, f"{LADDER}, {keys}, style: {style}")
    check_style(study.record)
    return results_of(study, power_law)


def test_width_font_colour_and_formats(tmp_path):
    style = (
        "{width: 84mm, font: Computer Modern, black_and_white: true, dpi: 254, formats: [eps, .SVG, tiff]}"
    )
    for folder in "ab":
        draw_study(styled(tmp_path, style), tmp_path / folder)
    files = {file.suffix: file.read_bytes() for file in (tmp_path / "a").iterdir()}
    assert files == {file.suffix: file.read_bytes() for file in (tmp_path / "b").iterdir()}
    assert sorted(files) == [".eps", ".pdf", ".png", ".svg", ".tiff"]
    assert float(re.search(rb"MediaBox \[ 0 0 ([\d.]+)", files[".pdf"])[1]) == pytest.approx(84 / 25.4 * 72)
    assert b"cmr10" in files[".pdf"].lower() and b"CreationDate" not in files[".eps"]
    pixels = np.asarray(Image.open(io.BytesIO(files[".tiff"])).convert("RGB"))
    assert pixels.shape[1] == pytest.approx(840, abs=1)
    assert (np.ptp(pixels, axis=2) == 0).all()


@pytest.mark.parametrize(
    "style", ["{width: 60mm}", "{width: 12cm, font_size: 12}", "{width: 345pt, font: sans}"]
)
@pytest.mark.parametrize(
    "keys", ["r: [1, 2]", "r: [1, 2], T: [1, 2], figure: {against: T, measures: [Y0, Z0]}"]
)
def test_nothing_leaves_the_page_or_meets_another_panel(tmp_path, style, keys):
    figure = study_figure(styled(tmp_path, style, keys))
    figure.canvas.draw()
    first, second, legend = (each.get_tightbbox().padded(-1) for each in (*figure.axes, *figure.legends))
    assert all(figure.bbox.count_contains(box.corners()) == 4 for box in (first, second, legend))
    assert not first.overlaps(second) and not second.overlaps(legend)


SHEET = """# A journal
figure.figsize: 5, 3
font.size: 10  # points
axes.prop_cycle: cycler(color=['ff0000', '00ff00']) + cycler(marker=['*', 'x'])
savefig.dpi: 100
text.usetex: False
"""


def test_a_style_file_goes_under_the_keys_and_leaves_matplotlib_as_it_was(tmp_path):
    (tmp_path / "j.mplstyle").write_bytes(SHEET.replace("\n", "\r\n").encode("utf-8-sig"))
    before = matplotlib.rcParams["font.size"]
    figure = study_figure(styled(tmp_path, "j.mplstyle"))
    lines = figure.legends[0].legend_handles
    assert [(line.get_color(), line.get_marker()) for line in lines] == [("#ff0000", "*"), ("#00ff00", "x")]
    assert figure.legends[0].get_texts()[0].get_fontsize() == 10
    figure.savefig(file := io.BytesIO(), format="png")
    assert Image.open(file).width == 500
    assert study_figure(styled(tmp_path, "{file: j.mplstyle, width: 4in}")).get_figwidth() == 4
    assert matplotlib.rcParams["font.size"] == before


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("font.sise: 9", "line 2: 'font.sise': .*Did you mean 'font.size'"),
        ("font.size: big", "line 2: 'font.size'"),
        ("text.usetex: True", "line 2: .*LaTeX is not run"),
        ("axes.prop_cycle: cycler(color=[c for c in 'rg'])", "line 2: .*plain lists"),
        ("font.family: No Such Font", "not installed"),
    ],
)
def test_a_line_that_would_not_take_effect_is_refused(tmp_path, line, message):
    (tmp_path / "j.mplstyle").write_text(f"lines.linewidth: 1\n{line}\n")
    with pytest.raises(InputError, match=message):
        styled(tmp_path, "j.mplstyle")


def labelled(folder, label, math):
    return styled(folder, f"{{math: {math}}}", f"series: [{{r: 1, label: {quoted(label)}}}]")


def test_labels_hold_mathematics_only_on_request(tmp_path):
    label = r"5% & $\theta_1 \le \frac{1}{2}$"
    expected = {"true": r"5\% \& $\theta_1 \leq \frac{1}{2}$", "false": r"5\% \& \$\textbackslash{}theta\_1"}
    for math, latex in expected.items():
        results = labelled(tmp_path, label, math)
        assert latex in error_table.as_latex(results)
        assert study_figure(results).legends[0].get_texts()[0].get_parse_math() == (math == "true")


@pytest.mark.parametrize("label", [r"$\input{x}$", "$x", "$a^^5c$", "$x}{$", "$50%$", "$x^$", r"$\frac{1}$"])
def test_mathematics_that_a_figure_or_a_table_cannot_set_is_refused(tmp_path, label):
    with pytest.raises(InputError, match=r"style\.math: the label"):
        labelled(tmp_path, label, "true")


def test_every_style_of_matplotlibs_is_taken_by_name(tmp_path):
    for name in (name for name in matplotlib.style.available if not name.startswith("_")):
        settings, theirs = settings_of(styled(tmp_path, name).study), matplotlib.style.library[name]
        for key in theirs.keys() & {"axes.facecolor", "axes.prop_cycle", "font.size"}:
            assert settings[key] == theirs[key], name
    assert to_hex(study_figure(styled(tmp_path, "ggplot")).axes[0].get_facecolor()) == "#e5e5e5"
    with pytest.raises(InputError, match=r"no such file 'ggplt'\. matplotlib's own styles are .*ggplot"):
        styled(tmp_path, "ggplt")


@pytest.mark.parametrize(
    "keys", [f"{LADDER}, r: 1, figure: {{measures: Y0}}", "problem: logistic, tol: 1e-3"]
)
@pytest.mark.parametrize(
    ("label", "math", "font"),
    [
        ("Euler 1", "false", "cmr10"),
        ("A_1 a<b", "false", "STIXGeneral"),
        ("½ step", "false", "STIXGeneral"),
        ("Euler, $a_1 < b$", "true", "cmr10"),
        ("Müller–Lyer, $a$", "true", "STIXGeneral"),
    ],
)
def test_text_that_computer_modern_would_garble_is_set_in_another_font(tmp_path, keys, label, math, font):
    """Judged by the names that the font gives its glyphs: at the place of _, Computer Modern has a dot."""
    style = f"{{font: Computer Modern, math: {math}}}"
    study = study_of(tmp_path, f"{keys}, series: [{{label: {quoted(label)}}}], style: {style}")
    check_style(study.record)
    figure = study_figure(results_of(study, lambda series, n: {"Y0_error": 1e-4}))
    figure.canvas.draw()
    (text,) = (each for each in figure.findobj(Text) if each.get_text() == label and each.get_visible())
    first = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
    words = label.partition("$")[0]
    assert "".join(agl.toUnicode(first.get_glyph_name(first.get_char_index(ord(c)))) for c in words) == words
    assert first.family_name == font


def test_a_character_that_no_font_has_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match=r"style\.font: the font has no '中' for the label 'a 中'"):
        labelled(tmp_path, "a 中", "false")
