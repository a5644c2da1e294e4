# Per sampler, catalytic rate and start: ranges of trees, and their merge.
job_rule("shard", short=False)
job_rule("merge")
# N(t) of the first trees, and a histogram of N / N_1.
job_rule("trajectories")
job_rule("histogram")


# With a target error, each round's merge decides how many shards the next one has.
if study.planned and study.plan.targeted:

    checkpoint round:
        input:
            study.inputs("round"),
        output:
            study.outputs("round"),
        log:
            study.log("round"),
        params:
            **study.params("round"),
        localrule: True
        shell:
            COMMAND

    rule settled:
        input:
            study.settled_inputs(lambda **wildcards: checkpoints.round.get(**wildcards)),
        output:
            study.outputs("settled"),
        log:
            study.log("settled"),
        params:
            **study.params("settled"),
        localrule: True
        shell:
            COMMAND
