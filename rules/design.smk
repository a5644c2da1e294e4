rule optimise:
    """The best values of some numbers of the domain, or the best profile of its absorption."""
    input:
        modes=study.receipts("eigenmodes"),
        kernels=study.receipts("kernels"),
    output:
        "{root}/design/{job,optimise-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    resources:
        **study.resources,
    shell:
        study.command


if study.planned and (order := study.plan.answers.get("optimum")):
    optimum = study.final(order)

    rule optimum:
        """optimum.parquet, and absorber.parquet for a profile."""
        input:
            design=optimum.receipts("design"),
        output:
            optimum.outputs,
        log:
            optimum.log,
        localrule: True
        shell:
            optimum.command
