from bsdelab.studies.workflow.jobs import ReferenceJobs, solving_rules, timing_memory_mb, timing_minutes

REFERENCES = ReferenceJobs(PLAN)
SOLVER = LAUNCH.code_of("solve")


rule runs:
    input:
        PLAN.run_files,
    message:
        "Every run is solved"


# A rule's outputs are fixed, so there is one rule for each ladder of each study.
for batch in solving_rules(PLAN):

    rule:
        name:
            batch.name
        input:
            SOLVER,
            batch.files,
            lambda wildcards: LAUNCH.check_snakefile(),
        output:
            batch.outputs,
        log:
            batch.log,
        wildcard_constraints:
            series=batch.series_pattern,
            n=r"\d+",
        conda:
            ENVIRONMENT
        resources:
            mem_mb=batch.memory_mb,
            runtime=batch.minutes,
        params:
            task=batch.task,
            arguments=batch.arguments,
        message:
            batch.message
        shell:
            job_command("solve {params.task:q} {params.arguments:q}")


rule reference:
    input:
        LAUNCH.code_of("reference"),
        REFERENCES.files,
    output:
        f"{layout.REFERENCES}/{{reference}}.nc",
    log:
        "logs/_references/{reference}.log",
    wildcard_constraints:
        reference=REFERENCES.pattern,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=REFERENCES.memory_mb,
        runtime=REFERENCES.minutes,
    params:
        task=REFERENCES.task,
    message:
        "Solving {output}, the finer solve that errors are measured against"
    shell:
        job_command("reference {params.task:q} {output:q}")


# One job for the whole study, so that on a cluster its times come from one machine.
rule time:
    input:
        LAUNCH.code_of("time"),
        study=lambda wildcards: LAUNCH.to_time(PLAN.studies[wildcards.study]),
    output:
        f"{STUDY}/{layout.TIMES}",
    log:
        "logs/{study}/time.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=lambda wildcards, attempt: timing_memory_mb(PLAN.studies[wildcards.study], attempt),
        runtime=lambda wildcards, attempt: timing_minutes(PLAN.studies[wildcards.study], attempt),
    message:
        "Timing {wildcards.study}"
    shell:
        job_command("time {input.study:q} {output:q}")
