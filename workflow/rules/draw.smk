rule figures:
    input:
        [file for study in PLAN.studies.values() for file in study.figures],


TIMES_DRAWN = {
    name: study.times for name, study in PLAN.studies.items() if study.figure.against == "cpu_time"
}


rule draw:
    input:
        LAUNCH.code_of("draw"),
        lambda wildcards: TIMES_DRAWN.get(wildcards.study, []),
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
        job_command("draw {input.collected:q} {output:q}")


# The further formats that a style asks for.
use rule draw as export with:
    output:
        f"{STUDY}/convergence.{{ending}}",
    log:
        "logs/{study}/draw-{ending}.log",
    wildcard_constraints:
        ending="|".join(name for name in layout.FORMATS if f"convergence.{name}" not in layout.FIGURES),
    message:
        "Drawing {output}"
