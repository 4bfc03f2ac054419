"""A table's file as an input of a study: which series it belongs to, and where a supplement holds it."""

import shutil

import pytest

from bsdelab.archive.packing import archived_inputs
from bsdelab.studies.planning.expansion import load_plan
from bsdelab.studies.planning.plan import Task, digest_of
from bsdelab.studies.workflow.frozen import FreezingInputs
from bsdelab.studies.workflow.jobs import solving_rules

PROBLEM = "T: 1\nx0: 0\ndriver: -rate(t)*y\nterminal: 1\ntables: {{rate: {}}}\n"
PATHS = {"a/one": "rate.csv", "b/two": "rate.csv", "a/three": "{file: ../shared}", "a/four": "data/long.csv"}
TABLES = {"a/rate.csv": 2, "b/rate.csv": 3, "shared.csv": 4, "a/data/long.csv": 1_000}


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, count in TABLES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("".join(f"{k},0.0{count}123456789\n" for k in range(count)))
    for name, path in PATHS.items():
        (tmp_path / f"{name}.yaml").write_text(PROBLEM.format(path))
    (tmp_path / "config.yaml").write_text(f"studies: {{all: {{problem: {list(PATHS)}, tol: 1e-3}}}}")
    return tmp_path


def jobs_of(plan):
    (rule,) = solving_rules(plan)
    wildcards = [type("Wildcards", (), {"series": folder}) for folder in rule.by_folder]
    return [(rule.task(each), rule.files(each)) for each in wildcards]


def test_an_edit_reaches_just_its_series_and_only_the_next_workflow(project, monkeypatch):
    monkeypatch.setattr("bsdelab.studies.workflow.frozen.freeze_software", lambda: ("", ""))
    frozen = FreezingInputs(project / "config.yaml")
    before = jobs_of(frozen.plan())
    (project / "b/rate.csv").write_text("0,0.5\n")
    assert jobs_of(frozen.plan()) == before
    after = jobs_of(FreezingInputs(project / "config.yaml").plan())
    assert [ours != theirs for ours, theirs in zip(before, after, strict=True)] == [False, True, False, False]
    # The long table would not fit on a command line.
    assert len(task := after[3][0]) < 100 and len(Task.from_json(task).problem.tables["rate"].values) == 1_000


def test_the_archived_inputs_give_the_same_tasks(project):
    plan = load_plan(project / "config.yaml")
    for name, content in archived_inputs(plan).items():
        (file := project / "bag" / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content if isinstance(content, bytes) else content.read_bytes())
    assert (project / "bag/inputs/problems/one.yaml").read_text() == PROBLEM.format("rate.csv")
    for folder in "ab":
        shutil.rmtree(project / folder)
    archived = load_plan(project / "bag/config.yaml")
    assert digest_of(archived.studies["all"].tasks) == digest_of(plan.studies["all"].tasks)
