"""The supplement of a real workflow run, as its author, a repository and a referee meet it."""

import os
import re
import resource
import shutil
import socket
import subprocess
import sys
import zipfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import bagit
import netCDF4
import pytest
import xarray as xr
import yaml
from compliance_checker.runner import CheckSuite, ComplianceChecker
from forgery import altering, forged, replacing
from ruamel.yaml import YAML

from bsdelab import InputError
from bsdelab.archive.bag import open_bag
from bsdelab.archive.packing import write_supplement
from bsdelab.cli.verify import redraw, verify
from bsdelab.locations import PROJECT
from bsdelab.studies.planning.config import Supplement
from bsdelab.studies.planning.expansion import load_plan
from bsdelab.studies.planning.plan import digest_of

pytestmark = pytest.mark.xdist_group("supplement")

TITLE = "Schémas: 50% *better* <b>"
RUN = "results/orders/runs/wave/AMB-r2-Kinf/n16.nc"
COLLECTED = "results/orders/runs.nc"


def python(*arguments, **options):
    command = [sys.executable, "-m", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=False, **options)


def succeed(*arguments, **options):
    done = python(*arguments, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def run_study(folder, cores, env=None):
    """The folder of `bsdelab init`, with authors, two of its series, and one path made absolute."""
    succeed("bsdelab", "init", folder, env=env)
    config = yaml.safe_load((folder / "config.yaml").read_text(encoding="utf-8"))
    config["studies"]["orders"]["series"] = [
        {"scheme": "AMB", "r": 2},
        {"scheme": str(folder / "scheme.yaml")},
    ]
    config["supplement"] = {"title": TITLE, "authors": ["Müller, Zoë", "A Research Group"]}
    (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    succeed("snakemake", f"--cores={cores}", cwd=folder, env=env)
    return folder / "results" / "supplement.zip"


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return run_study(tmp_path_factory.mktemp("étude one"), cores=8)


@pytest.fixture(scope="module")
def payload(archive, tmp_path_factory):
    shutil.unpack_archive(archive, folder := tmp_path_factory.mktemp("unpacked"))
    return folder / "supplement" / "data"


@pytest.fixture
def forge(archive, tmp_path):
    return partial(forged, archive, tmp_path)


def test_a_wheel_elsewhere_on_one_core_gives_the_same_bytes(archive, tmp_path):
    succeed("hatchling", "build", "--target=wheel", f"--directory={tmp_path}", cwd=PROJECT)
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path / "site", "zip")
    env = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "TZ": "Asia/Tokyo"}
    other = run_study(tmp_path / "study", cores=1, env=env)
    where = [sys.executable, "-c", "from bsdelab.locations import PROJECT; print(PROJECT)"]
    assert subprocess.check_output(where, env=env, text=True).startswith(str(tmp_path / "site"))
    assert other.read_bytes() == archive.read_bytes()


def test_it_holds_every_result_and_the_means_to_repeat_them(archive, payload):
    results = archive.parent
    made = {path.relative_to(results) for path in results.rglob("*.*") if path.name[0] != "."}
    for name in made - {Path("supplement.zip"), Path("verdict.txt")}:
        assert (payload / "results" / name).read_bytes() == (results / name).read_bytes()
    assert sum("runs" in name.parts for name in made) == 8
    for name in ("LICENSE", "CITATION.cff", "envs/requirements.txt", "src/bsdelab/runs/api.py"):
        assert (payload / "source" / name).read_bytes() == (PROJECT / name).read_bytes()
    original, archived = (load_plan(folder / "config.yaml") for folder in (results.parent, payload))
    assert digest_of(archived.studies["orders"].tasks) == digest_of(original.studies["orders"].tasks)
    assert sorted(archived.user_files.values()) == sorted(payload.glob("inputs/*/*.yaml"))


def test_it_says_nothing_of_this_machine(archive, payload):
    private = [str(archive.parents[2]), str(PROJECT), f"{Path.home()}/", sys.prefix]
    host = re.compile(rf"\b{re.escape(socket.gethostname())}\b")
    for path in (path for path in payload.parent.rglob("*") if path.is_file()):
        assert not [text for text in private if text.encode() in path.read_bytes()], path
        if path.suffix == ".nc":
            assert not host.search(str(xr.load_dataset(path).attrs)), path


def test_running_out_of_space_leaves_the_last_supplement(archive, tmp_path):
    def allow_small_files_only():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    (target := tmp_path / "supplement.zip").write_text("the last one")
    (inputs,) = archive.parents[1].glob(".snakemake/bsdelab/*/inputs.json")
    pack = ("bsdelab", "job", "pack", inputs, target)
    done = python(*pack, cwd=archive.parents[1], preexec_fn=allow_small_files_only)
    assert (done.returncode, done.stderr) == (1, f"error: {target}: File too large\n")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["the last one"]


def test_the_readme_explains_every_variable_and_the_figure(payload):
    readme = (payload / "README.md").read_text(encoding="utf-8")
    assert readme.startswith("# Schémas: 50% \\*better\\* \\<b\\>\n\nMüller, Zoë; A Research Group\n")
    assert "`snakemake --cores 8 results/orders/convergence.pdf`" in readme
    names = {*xr.load_dataset(payload / RUN).variables, *xr.load_dataset(payload / COLLECTED).variables}
    assert {name for name in names if f"| `{name}` |" not in readme} == {"parameter_c"}


def test_the_bag_validates(payload):
    assert bagit.Bag(str(payload.parent)).validate()


def test_both_citations_validate(payload):
    files = (payload / "CITATION.cff", payload / "source" / "CITATION.cff")
    succeed("check_jsonschema", "--builtin-schema=vendor.citation-file-format", *files)
    citation = yaml.safe_load(files[0].read_text(encoding="utf-8"))
    assert citation["title"] == TITLE
    assert citation["authors"] == [
        {"family-names": "Müller", "given-names": "Zoë"},
        {"name": "A Research Group"},
    ]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", [RUN, COLLECTED])
def test_datasets_follow_cf(payload, tmp_path, name):
    CheckSuite.load_all_available_checkers()
    report = tmp_path / "report.txt"
    passed, crashed = ComplianceChecker.run_checker(
        str(payload / name), ["cf:1.11"], verbose=0, criteria="strict", output_filename=str(report)
    )
    assert passed and not crashed, report.read_text()


def test_recomputing_here_gives_the_same_bits(archive):
    output = succeed("bsdelab", "verify", archive, "--recompute", "--tolerance=0")
    assert "8 of 8 runs were solved again" in output
    assert "tables and the ledger follow" in output


def test_a_sample(payload, capsys):
    verify(payload.parent, recompute=True, sample=3)
    assert "3 of 8 runs" in capsys.readouterr().out


def test_a_flipped_byte_is_traced_to_its_file(archive, tmp_path):
    with zipfile.ZipFile(archive) as opened:
        member = opened.getinfo(f"supplement/data/{RUN}")
    content = bytearray(archive.read_bytes())
    content[member.header_offset + member.compress_size // 2] ^= 1
    (tmp_path / "damaged.zip").write_bytes(content)
    done = python("bsdelab", "verify", tmp_path / "damaged.zip")
    assert (done.returncode, done.stdout) == (1, "")
    assert [line.split(":")[0] for line in done.stderr.splitlines()] == ["error", f"  data/{RUN}"]


FORGERIES = {
    "Y0": (altering(RUN, "Y0", lambda value: value + 1e-9), f"{RUN}: Y0 is"),
    "small squared error": (altering(RUN, "E_Y", lambda value: value * 0.99), f"{RUN}: E_Y is"),
    "curve": (altering(RUN, "z", lambda value: value * (1 + 1e-8)), f"{RUN}: z is"),
    "NaN": (altering(RUN, "Z0", lambda value: float("nan")), f"{RUN}: Z0 is nan"),
    "cost": (altering(RUN, "driver_evaluations", lambda value: value // 2), f"{RUN}: driver_evaluations"),
    "collected": (altering(COLLECTED, "Y0", lambda value: value + 1e-15), f"{COLLECTED}: Y0 is"),
    "rate": (replacing("results/orders/rates.tex", "$3$", "$4$"), "rates.tex: line"),
    "verdict": (replacing("results/claims.csv", "pass", "fail"), "claims.csv: line 2"),
}
MISFITS = {
    "run removed": (lambda folder: (folder / RUN).unlink(), f"{RUN}: missing"),
    "run swapped": (lambda folder: shutil.copy(folder / RUN.replace("16", "32"), folder / RUN), "n is 32"),
    "run added": (
        lambda folder: shutil.copy(folder / RUN, folder / "results/orders/runs/a.nc"),
        "a.nc: no run of",
    ),
    "not netCDF": (lambda folder: (folder / RUN).write_text("text"), f"data/{RUN}: "),
    "x0": (replacing("inputs/problems/problem.yaml", "x0: 0.25", "x0: 0.5"), "x0 is [0.25], not [0.5]"),
    "beta": (replacing("inputs/schemes/scheme.yaml", "beta: [2, 0]", "beta: [1, 1]"), "holds another run"),
    "claim": (replacing("config.yaml", "tolerance: 0.25", "tolerance: 0.01"), "claim 1, 'Every scheme"),
    "ladder": (replacing("config.yaml", "32, 64]", "32]"), "its series are not those"),
    "outside file": (
        replacing("config.yaml", "inputs/schemes/scheme.yaml", str(PROJECT / "examples/study/scheme.yaml")),
        "is not in the supplement",
    ),
}


@pytest.mark.parametrize("kind", FORGERIES)
def test_only_recomputing_catches_an_altered_number_under_mended_checksums(forge, kind):
    change, message = FORGERIES[kind]
    verify(forgery := forge(change))
    with pytest.raises(InputError, match=f"(?s)does not reproduce.*{re.escape(message)}"):
        verify(forgery, recompute=True)


@pytest.mark.parametrize("kind", MISFITS)
def test_results_that_are_not_those_of_the_archived_config_are_caught_without_solving(forge, kind):
    change, message = MISFITS[kind]
    with pytest.raises(InputError, match=f"(?s)does not reproduce.*{re.escape(message)}"):
        verify(forge(change))


def test_what_macos_and_windows_leave_is_mentioned(payload, tmp_path, capsys):
    bag = shutil.copytree(payload.parent, tmp_path / "supplement")
    (bag / "data/results/orders/._runs.nc").write_text("attributes")
    verify(bag, recompute=True, sample=1)
    assert "added them:\n  data/results/orders/._runs.nc\n" in capsys.readouterr().out


@pytest.mark.parametrize("text", ["1e3", "0o17", "-.5E-3", "08", "1.", "null", "true", "2024-01-01"])
def test_the_citation_is_text_in_yaml_1_2_too(archive, tmp_path, monkeypatch, text):
    monkeypatch.chdir(archive.parents[1])
    plan = replace(
        load_plan(Path("config.yaml")), supplement=Supplement(title=text, authors=[text, "A, B", "A,B", ""])
    )
    write_supplement(
        plan, {"source/CITATION.cff": (PROJECT / "CITATION.cff").read_bytes()}, tmp_path / "s.zip"
    )
    with open_bag(tmp_path / "s.zip") as bag:
        citation = YAML(typ="safe", pure=True).load(bag.text("data/CITATION.cff"))
    assert citation["title"] == text
    assert citation["authors"] == [{"name": text}, {"family-names": "A", "given-names": "B"}]


def test_nothing_in_the_archive_is_run(forge, tmp_path):
    trace = tmp_path / "trace"
    code = f"__import__('pathlib').Path({str(trace)!r}).touch()"

    def plant(folder):
        for name in ("Snakefile", "source/src/bsdelab/__init__.py", "source/src/bsdelab/runs/api.py"):
            (folder / name).write_text(code)
        with netCDF4.Dataset(folder / RUN, "a") as dataset:
            dataset.settings = dataset.settings.replace("y/2 - c*z", code)

    with pytest.raises(InputError, match=f"{re.escape(RUN)}: "):
        verify(forge(plant), recompute=True)
    assert not trace.exists()


def test_a_later_format_is_refused(forge):
    with pytest.raises(InputError, match="format 2, which needs a later bsdelab"):
        verify(forge(lambda folder: None, **{"Bsdelab-Archive-Format": "2"}))


def test_redrawing_gives_the_workflows_bytes_without_a_run_file(forge, archive, tmp_path):
    redraw(forge(lambda folder: shutil.rmtree(folder / "results/orders/runs")), tmp_path / "redrawn")
    redrawn = [path for path in (tmp_path / "redrawn").rglob("*") if path.is_file()]
    assert {"convergence.pdf", "convergence.png", "rates.csv", "claims.md"} <= {path.name for path in redrawn}
    for path in redrawn:
        assert path.read_bytes() == (archive.parent / path.relative_to(tmp_path / "redrawn")).read_bytes()


def test_redrawing_stays_in_its_folder_and_overwrites_nothing(forge, archive, tmp_path):
    with pytest.raises(InputError, match="not the name of a study"):
        redraw(forge(replacing("config.yaml", "orders:", "../orders:")), tmp_path / "redrawn")
    with pytest.raises(InputError, match="not empty"):
        redraw(archive, tmp_path)
