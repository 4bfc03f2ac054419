"""Which code each job rests on."""

import re
import subprocess
import sys

import pytest
from study_inputs import study_of

from bsdelab.locations import PACKAGE, PROJECT
from bsdelab.studies.workflow.sources import code_of

INTERNAL = re.compile(r"(?<![\w./\"])(self\._)?workflow\.\w")
SOLVE_AND_LIST_MODULES = """\
import sys
from pathlib import Path
from bsdelab.studies.planning.plan import Task
from bsdelab.studies.solving import solve_series
solve_series(Task.from_json(sys.argv[1]), [4], Path())
print(*(each.__file__ for name, each in sys.modules.items() if name.startswith("bsdelab.")), sep="\\n")
"""


def modules_of(job):
    return {name.removeprefix("bsdelab/") for name in code_of(PACKAGE.parent, job)}


@pytest.mark.parametrize(
    ("job", "needed", "spared"),
    [
        ("solve", "schemes/families.py", "studies/timing.py"),
        ("time", "studies/timing.py", "figures/style.py"),
        ("collect", "studies/analysis/tables.py", "figures/style.py"),
        ("draw", "studies/markup.py", "studies/claims/cases.py"),
        ("ledger", "studies/claims/cases.py", "figures/style.py"),
    ],
)
def test_a_job_rests_on_what_it_imports_and_no_more(job, needed, spared):
    assert {needed, spared, "limits.py"} & modules_of(job) == {needed, "limits.py"}


def test_every_module_that_a_solve_loads_is_among_them(tmp_path):
    (task,) = study_of(tmp_path, "problem: logistic-ou, scheme: heun, n: 4").tasks
    command = [sys.executable, "-c", SOLVE_AND_LIST_MODULES, task.as_json()]
    files = subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()
    loaded = {file.rpartition("/bsdelab/")[2] for file in files if not file.endswith("__init__.py")}
    assert "studies/solving.py" in loaded
    assert loaded - modules_of("solve") == set()


def test_one_module_alone_reaches_into_snakemake():
    files = [*PACKAGE.rglob("*.py"), *PROJECT.glob("workflow/**/*.smk")]
    reaching = {file.name for file in files if INTERNAL.search(file.read_text(encoding="utf-8"))}
    assert reaching == {"internals.py"}
