import re

from bsdelab.locations import PACKAGE, PROJECT
from bsdelab.studies import layout
from bsdelab.studies import markup
from bsdelab.studies.workflow.deployment import conda_environment, job_command
from bsdelab.studies.workflow.launch import INPUTS_VARIABLE, Launch
from bsdelab.studies.workflow.report import first_page

LAUNCH = Launch(workflow, config)
PLAN = LAUNCH.plan
ENVIRONMENT = conda_environment()
STUDY = f"{layout.RESULTS}/{{study}}"
# For the Snakefile's `rule all`: Snakemake takes no default target from an included file.
RESULTS = [*PLAN.result_files, layout.SUPPLEMENT, layout.VERDICT]
# Snakemake keeps the last `onstart` alone, so ours calls one that stands above the include.
EARLIER_ONSTART = globals().get("onstart")


envvars:
    INPUTS_VARIABLE,


report: first_page(PLAN)


wildcard_constraints:
    study="|".join(map(re.escape, PLAN.studies)),


onstart:
    LAUNCH.start()
    if EARLIER_ONSTART:
        EARLIER_ONSTART()


include: "rules/solve.smk"
include: "rules/collect.smk"
include: "rules/draw.smk"
include: "rules/archive.smk"
include: "rules/claims.smk"


LAUNCH.check_rules(rules.ledger.output.table)
