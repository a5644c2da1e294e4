rule shard:
    """For each sampler, rate and start: the sums over one range of trees."""
    input:
        settings="{root}/settings/{chunk}.json",
        spectrum="{root}/eigenmodes/{domains}/spectrum.parquet",
        neutral="{root}/kernels/{domains}/neutral.parquet",
        start="{root}/kernels/{domains}/{starts}/start.parquet",
    output:
        "{root}/shards/{domains}/{starts}/shard-{chunk}.parquet",
    log:
        "{root}/logs/shard-{chunk}-{starts}-{domains}.log",
    priority: study.shard_priority
    resources:
        **study.resources("shard"),
    shell:
        study.call("shards.shard")


rule merge:
    """For each sampler, rate and start: the estimates from all its shards, and their batches."""
    input:
        settings="{root}/settings/{chunk}.json",
        shards=study.gathered("shards"),
    output:
        "{root}/merge/merge-{chunk}.parquet",
        "{root}/merge/merge-{chunk}.arrays.parquet",
    log:
        "{root}/logs/merge-{chunk}.log",
    resources:
        **study.resources("merge"),
    shell:
        study.call("merge.merge", "{input.settings:q}")


rule trajectories:
    """For each sampler, rate and start: N(t) of the first trees."""
    input:
        settings="{root}/settings/{chunk}.json",
        spectrum="{root}/eigenmodes/{domains}/spectrum.parquet",
        neutral="{root}/kernels/{domains}/neutral.parquet",
        start="{root}/kernels/{domains}/{starts}/start.parquet",
    output:
        "{root}/shards/{domains}/{starts}/trajectories-{chunk}.parquet",
    log:
        "{root}/logs/trajectories-{chunk}-{starts}-{domains}.log",
    resources:
        **study.resources("trajectories"),
    shell:
        study.call("shards.trajectories")


rule histogram:
    """For each sampler, growing model and start: a histogram of N / N_1."""
    input:
        settings="{root}/settings/{chunk}.json",
        spectrum="{root}/eigenmodes/{domains}/spectrum.parquet",
        neutral="{root}/kernels/{domains}/neutral.parquet",
        start="{root}/kernels/{domains}/{starts}/start.parquet",
    output:
        "{root}/shards/{domains}/{starts}/histogram-{chunk}.parquet",
    log:
        "{root}/logs/histogram-{chunk}-{starts}-{domains}.log",
    resources:
        **study.resources("histogram"),
    shell:
        study.call("shards.histogram")


if study.planned and study.plan.targeted:

    checkpoint round:
        """With a target error: the merge that decides how many shards the next round has."""
        input:
            settings="{root}/settings/{chunk}.json",
            shards=study.gathered("shards"),
        output:
            "{root}/merge/round-{chunk}.parquet",
            "{root}/merge/round-{chunk}.arrays.parquet",
        log:
            "{root}/logs/round-{chunk}.log",
        localrule: True
        shell:
            study.call("merge.merge", "{input.settings:q}")

    rule settled:
        """The last round's merge again, under a name that was known in advance."""
        input:
            unpack(study.last_round(lambda **wildcards: checkpoints.round.get(**wildcards))),
        output:
            "{root}/merge/settled-{chunk}.parquet",
            "{root}/merge/settled-{chunk}.arrays.parquet",
        log:
            "{root}/logs/settled-{chunk}.log",
        localrule: True
        shell:
            study.call("merge.merge", "{input.settings:q}")
