rule figures:
    input:
        [f"{study.folder}/{name}" for study in PLAN.studies.values() for name in layout.FIGURES],


rule draw:
    input:
        fingerprint(DRAWING),
        collected=f"{STUDY}/{layout.RUNS_FILE}",
    output:
        f"{STUDY}/convergence.pdf",
        report(
            f"{STUDY}/convergence.png",
            caption="../report/figure.rst",
            category="Figures",
            labels={"study": "{study}"},
        ),
    log:
        "logs/{study}/draw.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        title=lambda wildcards: markup.restructured_text(PLAN.studies[wildcards.study].figure.title),
        caption=lambda wildcards: markup.restructured_text(PLAN.studies[wildcards.study].figure.caption),
    message:
        "Drawing {wildcards.study}"
    shell:
        "bsdelab job draw {input.collected:q} 2>&1 | tee {log:q}"
