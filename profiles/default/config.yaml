# Snakemake loads this by itself. After a crash, it then redoes the jobs that were cut short, where it
# would otherwise stop and ask for --rerun-incomplete.
rerun-incomplete: true
# Every job takes one core, so the default's integer program after each job gains nothing.
scheduler: greedy
# The reason for a job names each file that it waits for, which for the last one is every result.
quiet: [reason]
