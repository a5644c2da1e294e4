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


rule critical:
    """For each rate: the value of one number at which the population turns critical."""
    input:
        settings="{root}/settings/{chunk}.json",
        spectrum="{root}/eigenmodes/{domains}/spectrum.parquet",
        neutral="{root}/kernels/{domains}/neutral.parquet",
    output:
        "{root}/design/{domains}/critical-{chunk}.parquet",
    log:
        "{root}/logs/critical-{chunk}-{domains}.log",
    resources:
        **study.resources("critical"),
    shell:
        study.call("searches.critical")


rule sensitivities:
    """The derivatives of qc_crit, and for each rate of lambda0, by one number."""
    input:
        settings="{root}/settings/{chunk}.json",
        spectrum="{root}/eigenmodes/{domains}/spectrum.parquet",
        neutral="{root}/kernels/{domains}/neutral.parquet",
    output:
        "{root}/design/{domains}/sensitivities-{chunk}.parquet",
    log:
        "{root}/logs/sensitivities-{chunk}-{domains}.log",
    resources:
        **study.resources("sensitivities"),
    shell:
        study.call("searches.sensitivities")
