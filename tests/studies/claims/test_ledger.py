"""Claims and tables, on errors that the tests choose."""

import csv
import html
import shutil
import subprocess

import numpy as np
import pytest
from study_inputs import HOSTILE, LINEAR, power_law, quoted, results_of, study_of

from bsdelab import InputError
from bsdelab.studies.analysis.tables import write_tables
from bsdelab.studies.claims.ledger import write_ledger
from bsdelab.studies.claims.verdict import give_verdict

STUDY = "problem: logistic, scheme: [AMB, PC], r: [1, 2], n: [4, 8, 16, 32]"


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as lines:
        return list(csv.DictReader(lines))


def judged(folder, claim, run=power_law, study=STUDY):
    plan = study_of(folder, f"{study}, claims: [{{statement: it holds, {claim}}}]")
    write_ledger([results_of(plan, run)], folder)
    (row,) = rows_of(folder / "claims.csv")
    return row


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ("quantity: [Y0_rate, E_Z_rate], equals: r + 1, tolerance: 1e-9", "pass"),
        ("quantity: Y0_rate, equals: 'min(order, (K - 1)/2, expected)', tolerance: 1e-9", "pass"),
        ("quantity: Y0_rate, equals: 2, tolerance: 0.9", "fail"),
        ("quantity: Y0_rate, at_least: r + 1.2, tolerance: 0.25", "pass"),
        ("quantity: Y0_rate, at_least: r + 1.3, tolerance: 0.25", "fail"),
        ("quantity: Y0_rate, at_least: 1, at_most: 2.5", "fail"),
        ("quantity: Y0_rate, at_least: 1, at_most: 2.5, where: {r: 1}", "pass"),
        ("quantity: Y0_error, at_most: 1/200, where: {n: [16, 32]}", "pass"),
        ("quantity: Y0_error, at_most: 1/200, where: {n: [8, 32]}", "fail"),
        ("quantity: b, equals: [5/12, 8/12, -1/12], where: {r: 2}", "pass"),
        ("quantity: b, equals: [5/2, 8/12, -1/12], where: {r: 2}", "fail"),
        ("quantity: [hc, root_condition], equals: true", "pass"),
        ("quantity: diverged, equals: true", "fail"),
        ("quantity: Y0_error, relative_to: {r: 1}, at_most: 1/4, tolerance: 1e-9", "pass"),
        ("quantity: Y0_error, relative_to: {r: 1}, at_most: 1/5", "fail"),
    ],
)
def test_verdicts(tmp_path, claim, verdict):
    assert judged(tmp_path, claim)["verdict"] == verdict


def test_the_row_shows_the_worst_case(tmp_path):
    def one_is_slow(series, n):
        return power_law(series, n) | ({"sqrt_E_Z": n**-2.5} if series.description == "PC, r = 2" else {})

    row = judged(tmp_path, "quantity: [E_Y_rate, E_Z_rate], at_least: r + 1, tolerance: 0.25", one_is_slow)
    assert (row["quantity"], row["worst_case"], row["measurement"]) == ("E_Z_rate", "PC, r = 2", "2.5")
    assert (row["prediction"], row["cases"], row["failed_cases"]) == ("≥ r + 1 = 3", "8", "1")
    with pytest.raises(InputError, match=r"(?s)1 of 1 claims fail.*E_Z_rate is 2\.5 for PC, r = 2"):
        give_verdict(tmp_path / "claims.csv", tmp_path / "verdict.txt")
    assert not (tmp_path / "verdict.txt").exists()


@pytest.mark.parametrize("claim", ["quantity: Y0_rate, at_least: 0", "quantity: Y0_error, at_most: 1e300"])
def test_what_could_not_be_measured_fails(tmp_path, claim):
    def finest_diverges(series, n):
        return {"status": "diverged", "Y0_error": np.nan} if n == 32 else power_law(series, n)

    row = judged(tmp_path, claim, finest_diverges)
    assert row["verdict"] == "fail"
    assert "diverged" in row["measurement"]


def test_a_prediction_that_theory_does_not_give_fails(tmp_path):
    row = judged(tmp_path, "quantity: Y0_rate, at_least: expected", lambda _, n: {"Y0_error": 1 / n})
    assert row["verdict"] == "fail"


def test_equal_cost_is_interpolated_and_never_extrapolated(tmp_path):
    def amb_costs_more(series, n):
        return power_law(series, n) | {"driver_evaluations": n * (6 if series.keys["scheme"] == "AMB" else 2)}

    claim = "quantity: Y0_error, relative_to: {scheme: AMB}, at_equal: evaluations, at_most: 1, where: "
    row = judged(tmp_path, claim + "{r: 1, n: [16, 32]}", amb_costs_more)
    assert (row["verdict"], float(row["measurement"])) == ("pass", pytest.approx(1 / 9, rel=1e-3))
    assert judged(tmp_path, claim + "{r: 1, n: 8}", amb_costs_more)["verdict"] == "fail"


def test_whatever_varies_is_a_column(tmp_path):
    (tmp_path / "p.yaml").write_text(LINEAR)
    keys = (
        "problem: p.yaml, scheme: AMB, r: 2, T: [1, 2], parameters: {r: [-0.5, 1], kappa: [1, 2]}, n: [4, 8]"
    )
    write_tables(results_of(study_of(tmp_path, keys), power_law), tmp_path)
    first, *others = rows_of(tmp_path / "rates.csv")
    assert len(others) + 1 == 8 * 2
    wanted = {
        "problem": "p",
        "scheme": "AMB",
        "r": "2",
        "K": "inf",
        "T": "1",
        "kappa": "1",
        "parameter_r": "-0.5",
    }
    assert first.items() >= (wanted | {"measure": "Y0", "rate": "3.0", "points_used": "4 8"}).items()
    assert "grading" not in first


@pytest.fixture
def hostile(tmp_path):
    claim = f"{{statement: {quoted(HOSTILE)}, quantity: hc, equals: true}}"
    series = f"[{{r: 1, label: {quoted(HOSTILE)}}}, {{r: 2, label: '[x] ½ ~^'}}]"
    study = study_of(
        tmp_path, f"problem: logistic, scheme: AMB, n: [4, 8], series: {series}, claims: {claim}"
    )
    write_tables(results_of(study, power_law), tmp_path)
    write_ledger([results_of(study, power_law)], tmp_path)
    return tmp_path


def test_text_stays_text(hostile):
    assert rows_of(hostile / "rates.csv")[0]["label"] == "'" + HOSTILE
    assert rows_of(hostile / "claims.csv")[0]["statement"] == "'" + HOSTILE
    page = (hostile / "claims.html").read_text(encoding="utf-8")
    assert "<b>" not in page
    assert HOSTILE in html.unescape(page)
    markdown = (hostile / "claims.md").read_text(encoding="utf-8")
    assert r"\`x\`" in markdown
    assert r"\|\<b\>" in markdown
    table = (hostile / "rates.tex").read_text(encoding="ascii")
    assert r"\{y\} \$\textbackslash{}bad\{\$ 50\% \& \#\_" in table
    assert r"\'{e} $\lambda$" in table


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_tables_compile(hostile):
    body = r"\usepackage{booktabs}\begin{document}\input{rates}\par\input{values}\end{document}"
    (hostile / "paper.tex").write_text(r"\documentclass{article}" + body)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper"]
    result = subprocess.run(command, cwd=hostile, capture_output=True, text=True, errors="replace")
    assert result.returncode == 0, result.stdout
