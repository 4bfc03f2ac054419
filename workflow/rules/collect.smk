rule tables:
    input:
        [f"{study.folder}/{name}" for study in PLAN.studies.values() for name in layout.TABLES],


rule collect:
    input:
        COLLECTING,
        lambda wildcards: PLAN.studies[wildcards.study].run_files,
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
        study=lambda wildcards: handover(PLAN.studies[wildcards.study].for_collecting()),
        folder=subpath(output.collected, parent=True),
    message:
        "Collecting {wildcards.study} and fitting its rates"
    shell:
        "bsdelab job collect {params.study:q} {params.folder:q} 2>&1 | tee {log:q}"
