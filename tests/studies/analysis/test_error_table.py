"""The table with a column for each n, on errors that the test chose."""

import shutil
import subprocess

import pandas as pd
import pytest
from study_inputs import HOSTILE, power_law, quoted, results_of, study_of

import bsdelab
from bsdelab.studies import markup
from bsdelab.studies.analysis import error_table
from bsdelab.studies.analysis.tables import write_tables

ADAMS = "problem: logistic, scheme: AMB"


def troubled(series, n):
    changes = {10: {"status": "diverged"}, 1000: {"Y0_error": 1e-16}}
    return power_law(series, n) | changes.get(n, {})


def test_a_column_for_each_n_a_row_for_each_error_and_the_rate(tmp_path):
    write_tables(results_of(study_of(tmp_path, f"{ADAMS}, r: [1, 2], n: [10, 100]"), power_law), tmp_path)
    table = pd.read_csv(tmp_path / "errors.csv")
    assert table["measure"].tolist() == ["Y0_error", "Z0_error", "sqrt_E_Y", "sqrt_E_Z"] * 2
    assert table.loc[4, ["r", "n=10", "n=100", "rate"]].tolist() == pytest.approx([2, 1e-3, 1e-6, 3])
    lines = (tmp_path / "errors.tex").read_text().splitlines()
    assert lines[3] == r"$n$ & 10 & 100 & Rate \\"
    assert (
        lines[-3] == r"\quad $\sqrt{\mathcal{E}_Z}$ & $1.00 \cdot 10^{-3}$ & $1.00 \cdot 10^{-6}$ & $3.00$ \\"
    )


def test_divergence_and_the_floor_are_marked(tmp_path):
    results = results_of(study_of(tmp_path, f"{ADAMS}, r: 1, n: [10, 20, 100, 1000]"), troubled)
    lines = error_table.as_text(results).splitlines()
    assert lines[2].split() == ["Y0_error", "diverged", "2.50e-03", "1.00e-04", "1.00e-16*", "2.00", "2"]
    assert lines[-1] == "* at the floor, and not fitted"
    assert error_table.as_frame(results)["n=10"].isna().all()
    assert error_table.as_latex(results).count(r"\dagger") == 2


def test_ladders_that_differ_get_a_heading_each(tmp_path):
    keys = f"{ADAMS}, series: [{{r: 1, n: [4, 8, 16]}}, {{r: 2, n: [5, 15, 45, 135]}}]"
    lines = error_table.as_latex(results_of(study_of(tmp_path, keys), power_law)).splitlines()
    assert [line for line in lines if line.startswith("$n$")] == [
        r"$n$ & 4 & 8 & 16 &  & Rate \\",
        r"$n$ & 5 & 15 & 45 & 135 & Rate \\",
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_sets_the_table_and_every_command_that_a_label_may_hold(tmp_path):
    keys = f"{ADAMS}, n: [10, 20, 100, 1000], series: [{{r: 1, label: {quoted(HOSTILE)}}}]"
    table = error_table.as_latex(results_of(study_of(tmp_path, keys), troubled))
    commands = sorted(markup.COMMANDS - {"left", "right"})
    mathematics = "\n\n".join(markup.latex(f"$\\{name}{{a}}{{b}}$", math=True) for name in commands)
    assert "textbackslash" not in mathematics
    signs = (markup.latex(chr(code)) for code in range(0xA1, 0x2300))
    mathematics += "\n\n" + "\n".join(sign for sign in signs if sign.isascii())
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "t.tex").write_text(f"{preamble}\n{table}\n{mathematics}\n\\end{{document}}")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("θ = ½", r"$\theta$ = $\frac{1}{2}$"),
        ("10⁻⁴ Y₀", "10$^{-}$$^{4}$ Y$_{0}$"),
        ("ﬁne 5 µs, 3°", r"fine 5 $\mu$s, 3$^\circ$"),
        ("a--b–c", "a-{}-b--c"),
    ],
)
def test_text_in_latex(text, expected):
    assert markup.latex(text) == expected


def test_a_letter_that_plain_latex_lacks_stays_itself_and_warns(tmp_path):
    study = study_of(tmp_path, f"{ADAMS}, r: 1, n: [4, 8], series: [{{label: Ж½}}]")
    assert study.warnings == ("plain LaTeX lacks 'Ж', so the .tex tables need a package for it",)
    write_tables(results_of(study, power_law), tmp_path)
    assert r"Ж$\frac{1}{2}$ &" in (tmp_path / "rates.tex").read_text(encoding="utf-8")


def test_the_weights_are_named_by_their_letters(tmp_path):
    study = study_of(tmp_path, f"{ADAMS}, r: 1, n: 4, psi: [0, 1]")
    assert r"AMB, r = 1, $\psi$ of class 0" in error_table.as_latex(results_of(study, power_law))


def test_a_value_is_printed_to_the_second_digit_of_its_estimate():
    found = bsdelab.study(problem="black-scholes-call", tol=1e-4, progress=False)
    (value,), (estimate,) = found.values["Y0"], found.values["Y0_error_estimate"]
    decimals = len(f"{estimate:.20f}".removeprefix("0.")) - len(f"{estimate:.20f}".lstrip("0.")) + 2
    assert f"${value:.{decimals}f}".rstrip("0") + "$" in found.to_latex()
