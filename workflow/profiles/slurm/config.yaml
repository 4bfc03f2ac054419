# snakemake --profile workflow/profiles/slurm
# Needs the optional dependency `slurm`: pip install snakemake-executor-plugin-slurm
executor: slurm
jobs: 100

# Solving jobs estimate their own memory and time, and double both on each retry.
retries: 2
# One job that fails for good does not stop the others.
keep-going: true
# A job that was cut off runs again without being asked for.
rerun-incomplete: true
# Seconds to wait for a job's files to show on a shared file system.
latency-wait: 60

# Everything but Snakemake's cache of sources, which would need a home folder that the nodes can write to.
shared-fs-usage:
  - persistence
  - input-output
  - software-deployment
  - software-deployment-cache
  - sources
  - storage-local-copies

# squeue works on every cluster, but forgets a finished job after MinJobAge, which must be at
# least 120 s. Where there is accounting, prefer sacct.
slurm-status-command: squeue

# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
