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

# Short jobs of one kind are submitted together, and `cores` of them run side by side.
cores: 2
local-cores: 2
group-components: [spectrum=20, modes=50, balance=20, neutral=20, start=20, reactive=50, curve=50, extinction=50,
                   distribution=20, limits=20, density=20, merge=50, trajectories=10, histogram=10, fit=50]

# As in profiles/default.
scheduler: greedy
keep-going: true
ignore-incomplete: true
rerun-triggers: mtime
nolock: true
