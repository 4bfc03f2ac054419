# snakemake --cores 8                          every study of config.yaml, the ledger and the supplement
# snakemake --cores 8 --configfile other.yaml  the studies of another config, and only those
# snakemake --cores 8 figures                  one stage: runs, tables, figures or ledger
# snakemake --report report.html               one page with the ledger and the figures


include: "workflow/main.smk"


rule all:
    input:
        RESULTS,
    message:
        "Every result is in results/"
