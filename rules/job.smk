# The rule of one kind of job. A job's inputs, settings and size are in the order that the planner wrote for it, so
# rules differ only in name, and in whether a cluster should bundle their jobs.


def job_rule(kind, short=True):
    rule:
        name:
            kind
        input:
            study.inputs(kind),
        output:
            study.outputs(kind),
        log:
            study.log(kind),
        params:
            **study.params(kind),
        resources:
            mem_mb=study.memory(kind),
            runtime=study.minutes(kind),
        threads: 1
        group:
            kind if short else None
        shell:
            COMMAND
