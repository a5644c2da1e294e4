rule infer:
    """The numbers that explain the data best, their intervals, and a test of the fit."""
    input:
        settings="{root}/settings/{chunk}.json",
        spectrum="{root}/eigenmodes/{domains}/spectrum.parquet",
        neutral="{root}/kernels/{domains}/neutral.parquet",
    output:
        "{root}/inference/{domains}/infer-{chunk}.parquet",
    log:
        "{root}/logs/infer-{chunk}-{domains}.log",
    resources:
        **study.resources("infer"),
    shell:
        study.call("searches.infer")


rule optimise:
    """The best values of some numbers of the domain, or the best profile of its absorption."""
    input:
        settings="{root}/settings/{chunk}.json",
        spectrum="{root}/eigenmodes/{domains}/spectrum.parquet",
        neutral="{root}/kernels/{domains}/neutral.parquet",
    output:
        "{root}/design/{domains}/optimise-{chunk}.parquet",
    log:
        "{root}/logs/optimise-{chunk}-{domains}.log",
    resources:
        **study.resources("optimise"),
    shell:
        study.call("searches.optimise")
