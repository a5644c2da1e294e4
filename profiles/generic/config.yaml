# Run on PBS, SGE, LSF or Slurm: snakemake --workflow-profile profiles/generic. See docs/cluster.md.
# The scheduler is recognised by its commands, or named in SURFBRANCH_SCHEDULER. Put your queue and account, in the
# scheduler's own options, in SURFBRANCH_SUBMIT_OPTIONS.
executor: cluster-generic
jobs: 200
# Ctrl-C is meant for Snakemake, which trips over a status command that it has stopped.
cluster-generic-submit-cmd: trap '' INT; exec surfbranch-queue submit {resources.mem_mb} {resources.runtime}
cluster-generic-status-cmd: trap '' INT; exec surfbranch-queue status
cluster-generic-cancel-cmd: surfbranch-queue
# The status checks of all jobs share one listing of the queue.
max-status-checks-per-second: 100
# Without this, the executor would wait for the jobs of an interrupted run, which are cancelled.
rerun-incomplete: true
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
