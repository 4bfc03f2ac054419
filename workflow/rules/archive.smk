rule supplement:
    input:
        # Each runs.nc stands for its runs, since Snakemake plans a file again for every rule that lists it.
        [file for study in PLAN.studies.values() for file in study.products],
        [f"{layout.RESULTS}/{name}" for name in (*layout.LEDGER, layout.WARNINGS)],
        frozen=LAUNCH.inputs,
    output:
        layout.SUPPLEMENT,
    log:
        "logs/supplement.log",
    localrule: True
    conda:
        ENVIRONMENT
    message:
        "Packing {output}"
    shell:
        job_command("pack {input.frozen:q} {output:q}")
