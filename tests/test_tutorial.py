"""The tutorial's config gives a numerical section, and its notebook gives the same numbers."""

import io
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from pages import run_examples
from PIL import Image

import bsdelab
from bsdelab.cli.verify import redraw, verify

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.xdist_group("tutorial")


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        run_examples(ROOT / "docs" / "tutorial.md", folder := tmp_path_factory.mktemp("tutorial"), patch)
    return folder / "paper"


def table(paper, name):
    return pd.read_csv(paper / "results" / name)


def test_the_section(paper):
    errors = table(paper, "comparison/errors.csv")
    assert errors["rate"].round().tolist() == [3] * 4 + [2] * 4 + [1] * 2
    assert errors["n=64"].tolist()[-2:] == pytest.approx([1.1e-3, 2.5e-3])
    pixels = np.asarray(Image.open(paper / "results/comparison/convergence.png").convert("RGB"))
    assert pixels.shape[1] == round(84 / 25.4 * 300) and not np.ptp(pixels, axis=2).any()
    assert (paper / "results/comparison/convergence.eps").read_bytes().startswith(b"%!PS")
    assert table(paper, "claims.csv")["verdict"].tolist() == ["pass", "pass"]
    assert (table(paper, "cost/times.csv")["cpu_time"] > 0).tolist() == [True] * 6
    assert [file.parent.name for file in paper.glob("results/*/times.csv")] == ["cost"]
    assert table(paper, "reversion/values.csv")["kappa"].tolist() == [0, 0.5, 1, 2]


@pytest.mark.parametrize("name", ["comparison", "theta", "reversion"])
def test_study_gives_the_workflows_numbers_for_the_same_keys(paper, name, monkeypatch):
    monkeypatch.chdir(paper)
    config = yaml.safe_load((paper / "config.yaml").read_text(encoding="utf-8"))
    found = bsdelab.study(**config["studies"][name], style=config["style"], progress=False)
    xr.testing.assert_equal(found.runs, xr.load_dataset(paper / "results" / name / "runs.nc"))
    assert found.rates["rate"].tolist() == table(paper, f"{name}/rates.csv")["rate"].tolist()
    latex = "values.tex" if name == "reversion" else "errors.tex"
    assert found.to_latex() == (paper / "results" / name / latex).read_text()


def test_the_supplement_holds_the_outside_file_and_redraws_the_same_figures(paper, tmp_path, capsys):
    archive = paper / "results" / "supplement.zip"
    with zipfile.ZipFile(archive) as bag:
        stored = bag.read("supplement/data/inputs/outside/regression.csv")
    assert stored == (paper / "regression.csv").read_bytes()
    verify(archive, recompute=True, sample=1)
    assert "The tables and the ledger follow" in capsys.readouterr().out
    redraw(archive, tmp_path)
    for name in ("comparison/convergence.eps", "cost/convergence.png", "reversion/convergence.png"):
        assert (tmp_path / name).read_bytes() == (paper / "results" / name).read_bytes()


def test_an_edit_to_outside_results_or_a_style_file_solves_and_times_nothing(paper, tmp_path):
    folder = shutil.copytree(paper, tmp_path / "paper")
    kept = [*folder.glob("results/*/runs/*/*/*.nc"), folder / "results/cost/times.csv"]
    stamps = [file.stat().st_mtime_ns for file in kept]
    (folder / "regression.csv").write_text("n;error\n16;0,5\n32;0,125\n")
    (folder / "journal.mplstyle").write_text("savefig.dpi: 100\n")
    config = (folder / "config.yaml").read_text(encoding="utf-8")
    (folder / "config.yaml").write_text(config.replace("formats: eps", "file: journal.mplstyle"), "utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", "-c2"], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert [file.stat().st_mtime_ns for file in kept] == stamps
    assert table(folder, "comparison/errors.csv")["rate"].iloc[-1] == 2
    with zipfile.ZipFile(folder / "results" / "supplement.zip") as bag:
        assert bag.read("supplement/data/inputs/styles/journal.mplstyle") == b"savefig.dpi: 100\n"
        assert Image.open(io.BytesIO(bag.read("supplement/data/results/cost/convergence.png"))).width == 330


def test_the_notebook_gives_the_same_table(paper, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    notebook, names = nbformat.read(ROOT / "examples" / "tutorial.ipynb", as_version=4), {}
    nbformat.validate(notebook)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
    assert names["comparison"].to_latex() == (paper / "results/comparison/errors.tex").read_text()
    assert names["reversion"].values["Y0"].tolist() == pytest.approx(
        table(paper, "reversion/values.csv")["Y0"]
    )
    assert names["theta"].plot()._repr_png_().startswith(b"\x89PNG")
