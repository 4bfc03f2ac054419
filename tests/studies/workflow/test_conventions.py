"""Our workflow inside a Snakefile of the user's own."""

import os

import pytest
from checkout import Checkout

from bsdelab import __version__

pytestmark = pytest.mark.drill

INCLUDE = 'include: "workflow/main.smk"\n'
DECLARE = 'configfile: "other.yaml"\n'
MODULE = 'module bsde:\n    snakefile: "workflow/main.smk"\n    %s\nuse rule * from bsde\n'


@pytest.fixture
def project(tmp_path):
    project = Checkout(tmp_path / "checkout", "studies: {default: {problem: sine, scheme: heun, n: 4}}")
    project.write("other.yaml", "studies: {other: {problem: sine, scheme: heun, n: 4}}")
    project.write("mine.yaml", "colour: red")
    return project


@pytest.mark.parametrize(
    ("snakefile", "study"), [(DECLARE + INCLUDE, "other"), ('configfile: "mine.yaml"\n' + INCLUDE, "default")]
)
def test_a_declared_config_is_ours_if_it_has_studies(project, snakefile, study):
    project.write("Snakefile", snakefile)
    outcome = project.run("--dry-run", "runs")
    assert outcome.jobs == {f"solve_{study}": 1, "runs": 1}
    assert ("mine.yaml has no `studies`" in outcome.output) == (study == "default")


def test_as_a_module_it_runs_to_the_end(project):
    project.write("Snakefile", DECLARE + (MODULE % "config: config").replace("bsde\n", "bsde as bsde_*\n"))
    assert "supplement.zip" in project.run("results/verdict.txt").output.splitlines()[-1]
    assert (project.unpacked() / "results/other/runs.nc").exists()


@pytest.mark.parametrize(
    ("snakefile", "reason"),
    [
        (INCLUDE + DECLARE, "put it above the include"),
        (MODULE % 'prefix: "sub"', "`prefix` and `replace_prefix` are not supported"),
        (MODULE % 'replace_prefix: {"results/": "out/"}', "`prefix` and `replace_prefix` are not supported"),
        (MODULE % 'config: {"studies": {}}', "studies are read from a file"),
    ],
    ids=["late configfile", "prefix", "replace_prefix", "inline config"],
)
def test_what_cannot_be_followed_is_refused_with_the_reason(project, snakefile, reason):
    project.write("Snakefile", snakefile)
    output = project.run("--dry-run", "runs", succeeds=False).output
    assert reason in output and "Exception" not in output


OWN_RULE = (
    'rule own:\n    output: "own.txt"\n    shell: "echo $MINE > {output}; bsdelab --version >> {output}"\n'
)
OWN_HOOKS = """\
shell.prefix("MINE=kept; ")
onstart:
    Path("src/bsdelab/studies/solving.py").write_text("raise SystemExit('the live source was run')")
"""


@pytest.mark.parametrize("snakefile", [OWN_HOOKS + INCLUDE, INCLUDE + OWN_HOOKS], ids=["above", "below"])
def test_a_users_prefix_and_onstart_are_kept_and_jobs_run_the_source_of_the_start(project, snakefile):
    project.write("Snakefile", snakefile + OWN_RULE)
    project.run("runs", "own", PATH=os.defpath)
    assert "the live source" in (project.folder / "src/bsdelab/studies/solving.py").read_text()
    assert (project.folder / "own.txt").read_text().split() == ["kept", "bsdelab", __version__]
    assert len(project.stamps("default/runs/**/n4.nc")) == 1
