import re

from bsdelab.locations import PACKAGE, PROJECT
from bsdelab.studies import layout
from bsdelab.studies import markup
from bsdelab.studies.workflow.launch import (
    SHELL_PREFIX,
    check_or_exit,
    choose_config,
    fingerprint,
    handover,
    plan_or_exit,
)
from bsdelab.studies.workflow.sources import COLLECTING, DRAWING, JUDGING, SOLVING, sources

CONFIG = choose_config(workflow.config_settings.configfiles, workflow.config_settings.config)
PLAN = plan_or_exit(CONFIG)
SOLVER = fingerprint("solver", SOLVING)
ENVIRONMENT = str(PROJECT / "envs" / "environment.yaml")
STUDY = f"{layout.RESULTS}/{{study}}"
# For the Snakefile's `rule all`: Snakemake takes no default target from an included file.
RESULTS = [*PLAN.result_files, layout.SUPPLEMENT, layout.VERDICT]

shell.prefix(SHELL_PREFIX)
# A dry run has no onstart, and should still find a fault in a problem file.
check_or_exit(CONFIG, PLAN, SOLVER, briefly=True)


report: "report/workflow.rst"


wildcard_constraints:
    study="|".join(map(re.escape, PLAN.studies)),


onstart:
    check_or_exit(CONFIG, PLAN, SOLVER)


include: "rules/solve.smk"
include: "rules/collect.smk"
include: "rules/draw.smk"
include: "rules/archive.smk"
include: "rules/claims.smk"
