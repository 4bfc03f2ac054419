rule ledger:
    input:
        LAUNCH.code_of("ledger"),
        collected=[f"{study.folder}/{layout.RUNS_FILE}" for study in PLAN.studies.values()],
    output:
        table=report(
            f"{layout.RESULTS}/claims.csv",
            caption="../report/ledger.rst",
            category="Claims",
            labels={"ledger": "as CSV"},
        ),
        page=report(
            f"{layout.RESULTS}/claims.html",
            caption="../report/ledger.rst",
            category="Claims",
            labels={"ledger": "as a page"},
        ),
        warnings=report(
            f"{layout.RESULTS}/{layout.WARNINGS}",
            caption="../report/warnings.rst",
            category="Claims",
            labels={"ledger": "warnings"},
        ),
        text=f"{layout.RESULTS}/claims.md",
    log:
        "logs/ledger.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        folder=subpath(output.table, parent=True),
        # Snakemake compares inputs as a set, and the ledger follows their order.
        order=list(PLAN.studies),
    message:
        "Testing the claims"
    shell:
        job_command("ledger {params.folder:q} {input.collected:q}")


# Last of all, since Snakemake starts nothing more once a job has failed.
rule verdict:
    input:
        layout.SUPPLEMENT,
        ledger=rules.ledger.output.table,
    output:
        layout.VERDICT,
    log:
        "logs/verdict.log",
    retries: 0
    localrule: True
    conda:
        ENVIRONMENT
    message:
        "Giving the verdict"
    shell:
        job_command("verdict {input.ledger:q} {output:q}")
