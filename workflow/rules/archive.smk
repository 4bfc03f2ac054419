from bsdelab.archive.contents import software_files


rule supplement:
    input:
        # Each runs.nc stands for its runs, since Snakemake plans a file again for every rule that lists it.
        [file for study in PLAN.studies.values() for file in study.products],
        [f"{layout.RESULTS}/{name}" for name in layout.LEDGER],
        list(PLAN.user_files.values()),
        list(software_files().values()),
    output:
        layout.SUPPLEMENT,
    log:
        "logs/supplement.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        config=str(CONFIG),
        # Packs again when a value of the config changes, though no result does.
        values=handover(PLAN.resolved_config),
    message:
        "Packing {output}"
    shell:
        "bsdelab job pack {params.config:q} {output:q} 2>&1 | tee {log:q}"
