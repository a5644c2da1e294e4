rule shard:
    """For each range of trees, of one sampler, rate and start: its sums."""
    input:
        modes=study.receipts("eigenmodes"),
        kernels=study.receipts("kernels"),
    output:
        "{root}/shards/{job,shard-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    priority: study.shard_priority
    resources:
        **study.resources,
    shell:
        study.command


rule merge:
    """For each sampler, rate and start: the estimates from all its shards."""
    input:
        shards=study.receipts("shards"),
    output:
        "{root}/merge/{job,merge-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    resources:
        **study.resources,
    shell:
        study.command


rule trajectories:
    """For each sampler, rate and start: N(t) of the first trees."""
    input:
        modes=study.receipts("eigenmodes"),
        kernels=study.receipts("kernels"),
    output:
        "{root}/shards/{job,trajectories-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    resources:
        **study.resources,
    shell:
        study.command


rule histogram:
    """For each sampler, growing model and start: a histogram of N / N_1."""
    input:
        modes=study.receipts("eigenmodes"),
        kernels=study.receipts("kernels"),
    output:
        "{root}/shards/{job,histogram-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    resources:
        **study.resources,
    shell:
        study.command


if study.planned and study.plan.targeted:

    checkpoint round:
        """With a target error: the merge that decides how many shards the next round has."""
        input:
            shards=study.receipts("shards"),
        output:
            "{root}/merge/{job,round-[^/]+}.json",
        log:
            "{root}/logs/{job}.log",
        localrule: True
        shell:
            study.command

    rule settled:
        """The last round's merge again, under a name that was known in advance."""
        input:
            shards=study.last_shards(lambda **wildcards: checkpoints.round.get(**wildcards)),
        output:
            "{root}/merge/{job,settled-[^/]+}.json",
        log:
            "{root}/logs/{job}.log",
        localrule: True
        shell:
            study.command
