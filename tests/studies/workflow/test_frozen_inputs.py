"""Inputs that are edited while the workflow runs, and how it ends."""

import html
import os
import shutil

import pandas as pd
import pytest
import xarray as xr
from checkout import Checkout

from bsdelab.studies.planning.expansion import load_plan

CONFIG = """\
studies:
  own:
    problem: examples/study/problem.yaml
    scheme: [heun, examples/simpson.yaml]
    n: [8, 16]
    claims: [{statement: as at the start, quantity: Y0_error, at_most: 0.1}]
  अध्ययन: {problem: logistic, scheme: examples/unstable.yaml, n: 16}
  on-purpose: {problem: stiff, scheme: heun, n: 16, expected_warnings: Diverged}
  to-a-tolerance: {problem: sine, tol: 1e-3}
"""
EDITS = {
    "config.yaml": ("as at the start", "as edited"),
    "examples/study/problem.yaml": ("x0: 0.25", "x0: 0.5"),
    "examples/simpson.yaml": ("beta: [2, 0]", "beta: [1, 1]"),
    "src/bsdelab/problems/catalogue/sine.yaml": ("T: 1", "T: 0.5"),
}
# Python imports this as it starts. It edits the inputs as the first run is written.
EDITOR = f"""\
import pathlib, sys

def edit(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith(".nc"):
        for name, (old, new) in {EDITS}.items():
            file = pathlib.Path(name)
            if old in (text := file.read_text("utf-8")):
                file.write_text(text.replace(old, new), "utf-8")

sys.addaudithook(edit)
"""

pytestmark = [pytest.mark.drill, pytest.mark.xdist_group("frozen")]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Checkout(tmp_path_factory.mktemp("frozen") / "checkout", CONFIG)
    project.write("src/sitecustomize.py", EDITOR)
    project.at_start = {name: (project.folder / name).read_bytes() for name in EDITS}
    project.first = project.run("--cores=1")
    (project.folder / "src/sitecustomize.py").unlink()
    return project


def test_the_supplement_is_true_to_the_start(project):
    payload = project.unpacked()
    for name, content in project.at_start.items():
        assert (project.folder / name).read_bytes() != content
        assert (payload / "source" / name).read_bytes() == content
    assert (payload / "inputs/problems/problem.yaml").read_bytes() == project.at_start[
        "examples/study/problem.yaml"
    ]
    assert (payload / "inputs/schemes/simpson.yaml").read_bytes() == project.at_start["examples/simpson.yaml"]
    assert load_plan(payload / "config.yaml").studies["own"].record.claims[0].statement == "as at the start"
    assert set(xr.load_dataset(payload / "results/own/runs.nc").x0.values) == {"0.25"}


def test_the_last_lines_say_what_was_made_and_which_runs_warned(project):
    made, claims, expected, heading, warning = project.first.output.splitlines()[-5:]
    assert made.startswith(f"Made in {project.folder / 'results'}: 7 runs, the tables of 4 studies")
    assert (claims, heading) == ("All claims pass (1).", "1 run warned:")
    assert "अध्ययन: unstable, n = 16: " in warning and "root condition" in warning
    assert expected == "1 run gave the warnings that the config expects, in on-purpose."
    assert project.first.output.count("warning:") == 1
    assert "diverged" in next((project.folder / "logs/on-purpose").rglob("heun*.log")).read_text()
    listed = pd.read_csv(project.folder / "results/warnings.csv").set_index("study")
    assert listed.warning["on-purpose"].startswith("as expected: ")


def test_no_line_of_progress_lists_the_results(project):
    assert "Reason:" not in project.first.output
    assert "steps (100%) done" in project.first.output


def test_the_next_workflow_redoes_what_the_edits_changed(project):
    untouched = project.stamps("अध्ययन/runs/**/*.nc")
    jobs = project.run().jobs
    assert (jobs["solve_own"], jobs["solve_to_a_tolerance"]) == (2, 1)
    assert project.stamps("अध्ययन/runs/**/*.nc") == untouched
    payload = project.unpacked()
    assert set(xr.load_dataset(payload / "results/own/runs.nc").x0.values) == {"0.5"}
    assert pd.read_csv(payload / "results/claims.csv").statement.tolist() == ["as edited"]


def test_the_report_has_the_warnings_and_no_fit_for_a_tolerance(project):
    project.run("--report", "report.html")
    page = html.unescape((project.folder / "report.html").read_text(encoding="utf-8"))
    assert "breaks the root condition" in page
    assert (page.count("points that were fitted"), page.count("tolerance has no rates")) == (3, 1)


def test_one_stage_ends_with_its_warnings_too(project):
    shutil.rmtree(project.folder / "results/अध्ययन")
    assert "root condition" in project.run("runs").output.splitlines()[-1]


def test_a_change_that_snakemake_overlooks_is_not_packed(project):
    project.edit("examples/study/problem.yaml", "x0: 0.5", "x0: 0.75")
    os.utime(project.folder / "examples/study/problem.yaml", (0, 0))
    output = project.run("--rerun-triggers=mtime", succeeds=False).output
    assert "results/own/runs.nc: made from other inputs" in output
