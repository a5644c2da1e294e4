rule infer:
    """The numbers that explain the data best, their intervals, and a test of the fit."""
    input:
        modes=study.receipts("eigenmodes"),
        kernels=study.receipts("kernels"),
    output:
        "{root}/inference/{job,infer-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    resources:
        **study.resources,
    shell:
        study.command


if study.planned and (order := study.plan.answers.get("estimates")):
    estimates = study.final(order)

    rule estimates:
        """estimates.parquet."""
        input:
            fit=estimates.receipts("inference"),
        output:
            estimates.outputs,
        log:
            estimates.log,
        localrule: True
        shell:
            estimates.command
