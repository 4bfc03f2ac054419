"""The real workflow when the input is wrong, or something is killed or damaged."""

import signal

import pandas as pd
import pytest
import yaml
from checkout import Checkout

from bsdelab.locations import PROJECT

pytestmark = pytest.mark.drill

CONFIG = "studies: {s: {problem: logistic, scheme: PC, r: [1, 2], n: [8, 16]}}\n"
SECOND_RUNS = "results/s/runs/logistic/PC-r2-Kinf"
# Python imports this as it starts. It strikes between a file's last byte and its rename.
SABOTEUR = """\
import os, signal, sys

def strike(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith(os.environ["KILL_AT"]):
        os.kill(0 if os.environ["KILL"] == "workflow" else os.getpid(), signal.SIGKILL)

if "KILL" in os.environ:
    sys.addaudithook(strike)
"""


def test_killed_and_damaged_work_is_redone_to_the_same_bytes_and_finished_work_is_not(tmp_path):
    project = Checkout(tmp_path / "checkout", CONFIG)
    project.write("src/sitecustomize.py", SABOTEUR)
    first_runs = [f"results/s/runs/logistic/PC-r1-Kinf/n{n}.nc" for n in (8, 16)]
    project.run(*first_runs)
    finished = project.stamps("**/PC-r1-Kinf/*.nc")

    killed = project.run("tables", succeeds=False, KILL="job", KILL_AT="n16.nc")
    assert "Error in rule solve_s" in killed.output
    killed = project.run("tables", succeeds=False, KILL="workflow", KILL_AT="n16.nc")
    assert killed.returncode == -signal.SIGKILL
    assert not (project.folder / SECOND_RUNS / "n16.nc").exists()
    project.run("--unlock")
    assert project.run("tables").jobs == {"solve_s": 1, "collect": 1, "tables": 1}
    assert project.stamps("**/PC-r1-Kinf/*.nc") == finished
    assert not project.stamps("**/*.partial")
    recovered = {name: (project.folder / name).read_bytes() for name in project.stamps("**/*.*")}

    damaged = project.folder / SECOND_RUNS / "n8.nc"
    damaged.write_bytes(damaged.read_bytes()[:2000])
    assert f"error: {SECOND_RUNS}/n8.nc" in project.run("tables", succeeds=False).output
    assert not (project.folder / "results/s/rates.csv").exists()
    damaged.unlink()
    project.run("tables")
    assert {name: (project.folder / name).read_bytes() for name in project.stamps("**/*.*")} == recovered


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("r: [1, 2]", "r: 1, K: 4", "error: config.yaml, line 1: studies.s.K: must be odd"),
        ("logistic", "wrong.yaml", "wrong.yaml, line 4: solution:"),
        ("logistic", "logistic-ou, K: 11", "Use K = inf"),
    ],
    ids=["even K", "false solution", "no such walk"],
)
def test_bad_input_gets_one_message_before_any_work(tmp_path, old, new, message):
    project = Checkout(tmp_path / "checkout", CONFIG.replace(old, new))
    project.write("wrong.yaml", "T: 1\nx0: 0\ndriver: y\nsolution: sin(x + t)\n")
    output = project.run(succeeds=False).output
    assert output.count("error:") == 1
    assert message in output
    assert not project.stamps("**/*")


def test_a_wrong_coefficient_fails_the_default_claims(tmp_path):
    studies = yaml.safe_load((PROJECT / "config.yaml").read_text(encoding="utf-8"))["studies"]
    claims = [
        claim | {"where": {"r": 2}}
        for claim in studies["families"]["claims"]
        if "misprint" in claim["statement"] or claim["statement"] == "AMB has order r + 1"
    ]
    study = {"problem": "logistic", "scheme": "AMB", "r": 2, "n": [16, 32, 64], "claims": claims}
    project = Checkout(tmp_path / "checkout", yaml.safe_dump({"studies": {"s": study}}))
    # Still consistent, since the weights' sum is kept.
    mistake = "weights[0] += Fraction(1, 50) * (0 in nodes); weights[1] -= Fraction(1, 50) * (0 in nodes)"
    project.edit(
        "src/bsdelab/schemes/families.py", "    return weights\n", f"    {mistake}\n    return weights\n"
    )
    project.run("ledger")
    assert pd.read_csv(project.folder / "results/claims.csv").verdict.tolist() == ["fail", "fail"]


def test_the_faults_of_the_config_and_of_its_problems_come_together(tmp_path):
    studies = [
        "a: {problem: wrong.yaml, tol: 1e-3}",
        "b: {problem: sine, tol: -1}",
        "c: {problem: none.yaml, tol: 1}",
    ]
    project = Checkout(tmp_path / "checkout", f"studies: {{{', '.join(studies)}}}")
    project.write("wrong.yaml", "T: 1\nx0: 0\ndriver: y\nsolution: sin(x + t)\n")
    output = project.run("--dry-run", succeeds=False).output
    assert "error: 3 faults:" in output and ": wrong.yaml, line 4: solution:" in output
    assert ".snakemake" not in output
