rule neutral:
    """For each geometry: P and S on the catalytic wall, or the reduced finite-element model."""
    input:
        settings="{root}/settings/{domains}.json",
        spectrum="{root}/eigenmodes/{domains}/spectrum.parquet",
    output:
        "{root}/kernels/{domains}/neutral.parquet",
    log:
        "{root}/logs/neutral-{domains}.log",
    resources:
        **study.resources("neutral"),
    shell:
        study.call("kernels.neutral")


rule start:
    """For each start: P and S from there."""
    input:
        settings="{root}/settings/{starts}.json",
        spectrum="{root}/eigenmodes/{domains}/spectrum.parquet",
        neutral="{root}/kernels/{domains}/neutral.parquet",
    output:
        "{root}/kernels/{domains}/{starts}/start.parquet",
    log:
        "{root}/logs/start-{starts}-{domains}.log",
    resources:
        **study.resources("start"),
    shell:
        study.call("kernels.start")


rule reactive:
    """For each rate and start: P+, S+, P- and S-."""
    input:
        settings="{root}/settings/{chunk}.json",
        spectrum="{root}/eigenmodes/{domains}/spectrum.parquet",
        neutral="{root}/kernels/{domains}/neutral.parquet",
        start="{root}/kernels/{domains}/{starts}/start.parquet",
    output:
        "{root}/kernels/{domains}/{starts}/reactive-{chunk}.parquet",
    log:
        "{root}/logs/reactive-{chunk}-{starts}-{domains}.log",
    resources:
        **study.resources("reactive"),
    shell:
        study.call("kernels.reactive")
