"""The real workflow on a small config: what it makes, and what each edit makes it do again."""

import base64
import html
import json
import math
import re
import zipfile
from contextlib import contextmanager

import pandas as pd
import pytest
import xarray as xr
from checkout import Checkout
from study_inputs import HOSTILE, LINEAR, quoted

import bsdelab

pytestmark = pytest.mark.xdist_group("workflow")

PROBLEM = "my équation $(touch pwned).yaml"
CONFIG = f"""\
supplement: {{title: {quoted(HOSTILE + " {{ 7*7 }}")}}}
studies:
  petite étude:
    problem: logistic
    n: [8, 16, 32]
    series:
      - {{scheme: AMB, r: 2, K: 7, label: {quoted(HOSTILE)}}}
      # more
    figure: {{caption: {quoted(HOSTILE)}}}
    claims:
      - {{statement: {quoted(HOSTILE)}, quantity: E_Y_rate, at_least: r + 1, tolerance: 0.3}}
  own:
    problem: {quoted(PROBLEM)}
    scheme: examples/simpson.yaml
    n: [16, 32]
    jobs: run
"""
AFTER_ANY_RESULT = {"supplement": 1, "verdict": 1}
AFTER_ONE_STUDY = {"collect": 1, "draw": 1, "ledger": 1, **AFTER_ANY_RESULT}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    checkout = Checkout(tmp_path_factory.mktemp("workflow") / "a checkout", CONFIG)
    checkout.write(PROBLEM, LINEAR)
    checkout.run()
    return checkout


@contextmanager
def edited(project, name, old, new):
    """For dry runs, which leave the results as the next test expects them."""
    project.edit(name, old, new)
    try:
        yield
    finally:
        project.edit(name, new, old)


def test_a_run_file_is_what_the_library_returns(project):
    study = project.folder / "results" / "petite étude"
    stored = bsdelab.open_run(study / "runs/logistic/AMB-r2-K7/n16.nc")
    direct = bsdelab.solve("logistic", scheme="AMB", r=2, K=7, n=16)
    assert stored.Y0.item() == pytest.approx(direct.Y0.item(), abs=1e-14)
    collected = xr.load_dataset(study / "runs.nc")
    assert collected.n.values.tolist() == [8, 16, 32]
    assert collected.E_Y[1] == stored.E_Y
    rates = pd.read_csv(study / "rates.csv").set_index("measure")
    by_hand = math.log(collected.E_Y[0] / collected.E_Y[2]) / math.log(4) / 2
    assert rates.rate["E_Y"] == pytest.approx(by_hand, abs=1e-4)
    assert rates.expected.to_dict() == {"Y0": 3, "Z0": 3, "E_Y": 3, "E_Z": 3}


def test_errors_against_a_finer_solve_are_the_true_ones(project):
    assert len(project.stamps("_references/*.nc")) == 1
    values = pd.read_csv(project.folder / "results/own/values.csv")
    exact = math.exp(-0.5) * math.exp(-0.5)
    assert values.Y0_error.tolist() == pytest.approx((values.Y0 - exact).abs().tolist(), abs=1e-10)
    assert (values.reference_uncertainty <= 1e-10).all()


def test_a_second_run_does_nothing(project):
    before = project.stamps("**/*")
    assert "Nothing to be done" in project.run().output
    assert project.stamps("**/*") == before


def test_the_report_holds_the_ledger_the_figures_and_text_as_text(project):
    project.run("--report", "report.html")
    page = (project.folder / "report.html").read_text(encoding="utf-8")
    embedded = [base64.b64decode(data) for data in re.findall(r"filename=[\w.]+;base64,([\w+/=]+)", page)]
    for name in ("claims.html", "own/convergence.png"):
        assert (project.folder / "results" / name).read_bytes() in embedded
    captions = [json.loads(text) for text in re.findall(r'"caption": ("(?:[^"\\]|\\.)*")', page)]
    assert any(HOSTILE in html.unescape(caption) for caption in captions)
    headings = re.findall(r'<h1 class=.?"title.?">(.*?)</h1>', page)
    assert [html.unescape(json.loads(f'"{text}"')) for text in headings] == [HOSTILE + " {{ 7*7 }}"]
    assert "'b'</script>" not in page
    assert not list(project.folder.rglob("pwned"))


@pytest.mark.parametrize(
    ("name", "old", "new", "solves"),
    [
        (
            "src/bsdelab/runs/api.py",
            "import ",
            "import  ",
            {"solve_petite__tude": 1, "solve_own": 2, "reference": 1},
        ),
        (PROBLEM, "r: 0.5", "r: 0.25", {"solve_own": 2, "reference": 1}),
        ("config.yaml", "n: [16, 32]", "n: [16, 32, 64]", {"solve_own": 1}),
        ("config.yaml", "label: '=1", "label: '=2", {}),
    ],
    ids=["solver", "problem file", "longer ladder", "label"],
)
@pytest.mark.drill
def test_an_edit_solves_again_what_it_affects(project, name, old, new, solves):
    with edited(project, name, old, new):
        jobs = project.run("--dry-run").jobs
    assert {rule: count for rule, count in jobs.items() if rule.startswith(("solve", "reference"))} == solves
    assert jobs["draw"]


@pytest.mark.drill
def test_a_move_redoes_nothing(project):
    home = project.folder
    project.folder = home.rename(home.with_name("moved"))
    try:
        assert "Nothing to be done" in project.run("--dry-run").output
    finally:
        project.folder = project.folder.rename(home)


def test_a_given_config_runs_only_its_own_studies(project):
    project.write("other.yaml", "studies: {other: {problem: sine, scheme: heun, n: 4}}")
    assert project.run("--dry-run", "--configfile", "other.yaml").jobs == {
        "solve_other": 1,
        **AFTER_ONE_STUDY,
    }


@pytest.mark.drill
def test_an_edit_to_figure_code_redraws_and_solves_nothing(project):
    data, figures = project.stamps("**/*.nc"), project.stamps("*/*.png")
    project.edit("src/bsdelab/figures/style.py", "PNG_DPI = 300", "PNG_DPI = 100")
    assert project.run("figures").jobs == {"draw": 2, "figures": 1}
    assert project.stamps("**/*.nc") == data
    assert not project.stamps("*/*.png").items() & figures.items()


# Last, since it leaves the results of another config.
@pytest.mark.drill
def test_a_new_series_solves_alone_and_too_low_a_K_fails_its_claim_with_all_results_in_place(project):
    before = project.stamps("*/runs/**/*.nc")
    with edited(project, "config.yaml", "# more", "- {scheme: AMB, r: 2, K: 5}"):
        outcome = project.run(succeeds=False)
    assert outcome.jobs == {"solve_petite__tude": 1, **AFTER_ONE_STUDY}
    assert project.stamps("*/runs/**/*.nc").items() > before.items()
    assert "1 of 1 claims fail" in outcome.output
    (claim,) = pd.read_csv(project.folder / "results/claims.csv").itertuples()
    assert (claim.verdict, claim.worst_case) == ("fail", "AMB, r = 2, K = 5")
    assert claim.measurement == pytest.approx(2, abs=0.2)
    with zipfile.ZipFile(project.folder / "results/supplement.zip") as supplement:
        assert any("AMB-r2-K5" in name for name in supplement.namelist())
    assert not (project.folder / "results/verdict.txt").exists()
