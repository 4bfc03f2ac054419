import contextlib
import json
import math
import os
import pty
import resource
import shlex
import subprocess
import sys

import pytest
import xarray as xr

import bsdelab
from bsdelab.cli.solve import _as_lines, list_builtins
from bsdelab.problems.lookup import catalogue_names


def command(*arguments):
    return subprocess.run([sys.executable, "-m", "bsdelab", *arguments], capture_output=True, text=True)


def test_the_command_gives_what_the_library_does(tmp_path):
    flags = shlex.split("--scheme amb --r 2 --n 8 --T 0.5 --x0 -1 --set kappa=2 --grid points=65 --json -o")
    done = command("solve", "logistic-ou", *flags, str(tmp_path / "run.nc"))
    run = bsdelab.solve(
        "logistic-ou", "AMB", r=2, n=8, T=0.5, x0=-1, parameters={"kappa": 2}, grid={"points": 65}
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout)["E_Z"] == run.E_Z
    xr.testing.assert_identical(bsdelab.open_run(tmp_path / "run.nc"), run)


def test_the_command_fails_on_divergence_and_on_bad_input():
    diverged = command("solve", "stiff", "--scheme", "heun", "--n", "16", "--json")
    assert (diverged.returncode, json.loads(diverged.stdout)["Y0"]) == (1, None)
    refused = command("solve", "logistic", "--scheme", "heun", "--n", "8", "--K", "4")
    assert (refused.returncode, refused.stdout, refused.stderr.count("\n")) == (1, "", 1)
    assert refused.stderr.startswith("error: K: must be odd")


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "xarray", "sympy", "matplotlib"}),
        (["list"], {"numpy", "xarray", "sympy", "matplotlib"}),
        (["solve", "logistic", "--scheme", "heun", "--n", "4"], {"scipy.integrate", "matplotlib"}),
    ],
)
def test_commands_import_only_what_they_need(arguments, unwanted):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bsdelab", *arguments], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "typer" in imported
    assert not imported & unwanted


def test_a_terminal_sees_the_progress():
    ours, theirs = pty.openpty()
    arguments = [sys.executable, "-m", "bsdelab", "solve", "logistic", "--json"]
    with subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ) as job:
        os.close(theirs)
        shown = b""
        # Reading fails once the other end is closed.
        with contextlib.suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
        os.close(ours)
        assert json.load(job.stdout)["Y0"] == pytest.approx(0.5, abs=1e-8)
    assert b"steps on" in shown


def test_a_full_disk_is_named_and_spares_the_old_file(tmp_path):
    path = tmp_path / "run.nc"
    path.write_text("the old run")
    done = subprocess.run(
        [sys.executable, "-m", "bsdelab", "solve", "logistic", "--scheme", "heun", "--n", "4", "-o", path],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000)),
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert done.stderr.startswith(f"error: {path}: cannot be written")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["the old run"]


LADDER = shlex.split("solve logistic --scheme theta --scheme-set theta=1 --n")


def test_a_list_of_steps_prints_the_table_of_a_study(tmp_path):
    found = bsdelab.study("logistic", "theta", scheme_parameters={"theta": 1}, n=[8, 16, 32], progress=False)
    done = command(*LADDER, "8,16,32", "-o", str(tmp_path / "runs.nc"))
    assert (done.returncode, done.stderr, done.stdout) == (0, "", f"{found}\n")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "runs.nc"), found.runs)
    assert command(*LADDER, "8 16 32", "--latex").stdout == found.to_latex()


def test_the_advice_on_a_span_of_steps_works_as_a_flag():
    advised = command(*LADDER, "8..64").stderr.partition("write ")[2].split()[0]
    printed = json.loads(command(*LADDER, advised, "--json").stdout)
    assert [run["n"] for run in printed["runs"]] == [8, 16, 32, 64]
    assert printed["runs"][0]["Y0_slope"] is None and printed["runs"][0]["K"] == "inf"
    assert printed["rates"][0]["rate"] == pytest.approx(1, abs=0.1)


def test_the_list_keeps_its_columns_apart(capsys):
    list_builtins()
    problems = capsys.readouterr().out.split("\n\n")[0].splitlines()[1:]
    assert [line.split()[0] for line in problems] == list(catalogue_names())


def test_an_infinite_estimate_is_printed():
    run = bsdelab.solve("logistic", tol=1e-2).assign(Y0_error_estimate=math.inf)
    assert ["Y0_error_estimate", "inf"] in map(str.split, _as_lines(run).splitlines())
