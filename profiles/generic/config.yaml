# Run on PBS, SGE, LSF or Slurm: snakemake --workflow-profile profiles/generic. See docs/cluster.md.
# The scheduler is recognised by its commands, or named in SURFBRANCH_SCHEDULER. Put your queue and account, in the
# scheduler's own options, in SURFBRANCH_SUBMIT_OPTIONS.
executor: cluster-generic
jobs: 200
cluster-generic-submit-cmd: surfbranch-queue submit {resources.mem_mb} {resources.runtime}
cluster-generic-status-cmd: surfbranch-queue status
cluster-generic-cancel-cmd: surfbranch-queue
max-status-checks-per-second: 5
# A retry doubles a job's memory and runtime.
retries: 2
latency-wait: 60

# Short jobs of one kind are submitted together, and run one after another: each site names its parallel queues
# differently.
cores: 1
local-cores: 2
group-components: [spectrum=20, modes=50, balance=20, neutral=20, start=20, reactive=50, curve=50, extinction=50,
                   distribution=20, limits=20, density=20, merge=50, trajectories=10, histogram=10, fit=50]

# As in profiles/default.
scheduler: greedy
keep-going: true
ignore-incomplete: true
rerun-triggers: mtime
nolock: true
