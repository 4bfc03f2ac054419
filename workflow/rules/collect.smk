rule tables:
    input:
        [f"{study.folder}/{name}" for study in PLAN.studies.values() for name in layout.TABLES],


rule collect:
    input:
        LAUNCH.code_of("collect"),
        lambda wildcards: PLAN.studies[wildcards.study].run_files,
        study=lambda wildcards: LAUNCH.to_collect(PLAN.studies[wildcards.study]),
    output:
        collected=f"{STUDY}/{layout.RUNS_FILE}",
        rates=report(
            f"{STUDY}/rates.csv",
            caption="../report/rates.rst",
            category="Rates",
            labels={"study": "{study}"},
        ),
        tables=[f"{STUDY}/{name}" for name in layout.TABLES if name != "rates.csv"],
    log:
        "logs/{study}/collect.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        is_to_tolerance=lambda wildcards: PLAN.studies[wildcards.study].record.is_to_tolerance,
        folder=subpath(output.collected, parent=True),
    message:
        "Collecting {wildcards.study} and writing its tables"
    shell:
        job_command("collect {input.study:q} {params.folder:q}")
