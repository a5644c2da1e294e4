# Run on Slurm: snakemake --workflow-profile profiles/slurm. See docs/cluster.md.
executor: slurm
jobs: 200
# Add your own, here or with --default-resources. The rules declare memory and runtime themselves.
# default-resources: {slurm_account: ACCOUNT, slurm_partition: PARTITION}

# squeue works with or without accounting.
slurm-status-command: squeue
# A retry doubles a job's memory and runtime.
retries: 2
latency-wait: 60

# A job has one core.
cores: 1
local-cores: 2

# As in profiles/default.
scheduler: greedy
keep-going: true
ignore-incomplete: true
rerun-triggers: mtime
nolock: true
