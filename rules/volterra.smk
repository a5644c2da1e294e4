rule curve:
    """For each rate, start, and s or k: a curve and its long-time law."""
    input:
        settings="{root}/settings/{chunk}.json",
        spectrum="{root}/eigenmodes/{domains}/spectrum.parquet",
        neutral="{root}/kernels/{domains}/neutral.parquet",
        start="{root}/kernels/{domains}/{starts}/start.parquet",
    output:
        "{root}/volterra/{domains}/{starts}/curve-{chunk}.parquet",
    log:
        "{root}/logs/curve-{chunk}-{starts}-{domains}.log",
    resources:
        **study.resources("curve"),
    shell:
        study.call("volterra.curve")


rule extinction:
    """For each rate and start: the survival limit, and the extinction time's moments and quantiles."""
    input:
        settings="{root}/settings/{chunk}.json",
        spectrum="{root}/eigenmodes/{domains}/spectrum.parquet",
        neutral="{root}/kernels/{domains}/neutral.parquet",
        start="{root}/kernels/{domains}/{starts}/start.parquet",
    output:
        "{root}/volterra/{domains}/{starts}/extinction-{chunk}.parquet",
    log:
        "{root}/logs/extinction-{chunk}-{starts}-{domains}.log",
    resources:
        **study.resources("extinction"),
    shell:
        study.call("volterra.extinction")


rule distribution:
    """For each rate and start: Q_k up to k_max."""
    input:
        settings="{root}/settings/{chunk}.json",
        spectrum="{root}/eigenmodes/{domains}/spectrum.parquet",
        neutral="{root}/kernels/{domains}/neutral.parquet",
        start="{root}/kernels/{domains}/{starts}/start.parquet",
    output:
        "{root}/volterra/{domains}/{starts}/distribution-{chunk}.parquet",
    log:
        "{root}/logs/distribution-{chunk}-{starts}-{domains}.log",
    resources:
        **study.resources("distribution"),
    shell:
        study.call("volterra.distribution")


rule limits:
    """For each rate and start: the limit law of the population."""
    input:
        settings="{root}/settings/{chunk}.json",
        spectrum="{root}/eigenmodes/{domains}/spectrum.parquet",
        neutral="{root}/kernels/{domains}/neutral.parquet",
        start="{root}/kernels/{domains}/{starts}/start.parquet",
    output:
        "{root}/volterra/{domains}/{starts}/limits-{chunk}.parquet",
    log:
        "{root}/logs/limits-{chunk}-{starts}-{domains}.log",
    resources:
        **study.resources("limits"),
    shell:
        study.call("volterra.limits")


rule density:
    """For each rate and start: the mean density, and the mean count in each region."""
    input:
        settings="{root}/settings/{chunk}.json",
        spectrum="{root}/eigenmodes/{domains}/spectrum.parquet",
        neutral="{root}/kernels/{domains}/neutral.parquet",
        start="{root}/kernels/{domains}/{starts}/start.parquet",
    output:
        "{root}/volterra/{domains}/{starts}/density-{chunk}.parquet",
    log:
        "{root}/logs/density-{chunk}-{starts}-{domains}.log",
    resources:
        **study.resources("density"),
    shell:
        study.call("volterra.density")


rule events:
    """For each rate, start and named wall: the mean number of deaths or splittings there."""
    input:
        settings="{root}/settings/{chunk}.json",
        spectrum="{root}/eigenmodes/{domains}/spectrum.parquet",
        neutral="{root}/kernels/{domains}/neutral.parquet",
        start="{root}/kernels/{domains}/{starts}/start.parquet",
    output:
        "{root}/volterra/{domains}/{starts}/events-{chunk}.parquet",
    log:
        "{root}/logs/events-{chunk}-{starts}-{domains}.log",
    resources:
        **study.resources("events"),
    shell:
        study.call("volterra.curve")
