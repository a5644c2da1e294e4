rule spectrum:
    """For each geometry: the Steklov and the neutral Laplacian modes."""
    input:
        settings="{root}/settings/{domains}.json",
    output:
        "{root}/eigenmodes/{domains}/spectrum.parquet",
    log:
        "{root}/logs/spectrum-{domains}.log",
    resources:
        **study.resources("spectrum"),
    shell:
        study.call("eigenmodes.spectrum")


rule modes:
    """For each rate: the principal modes at +qc, 0 and -qc, with C_0 and q_0."""
    input:
        settings="{root}/settings/{chunk}.json",
        spectrum="{root}/eigenmodes/{domains}/spectrum.parquet",
        neutral="{root}/kernels/{domains}/neutral.parquet",
    output:
        "{root}/eigenmodes/{domains}/modes-{chunk}.parquet",
    log:
        "{root}/logs/modes-{chunk}-{domains}.log",
    resources:
        **study.resources("modes"),
    shell:
        study.call("eigenmodes.modes")


rule eigenvalue_map:
    """lambda0 over the plane of qc and qa."""
    input:
        settings="{root}/settings/{chunk}.json",
        spectrum="{root}/eigenmodes/{domains}/spectrum.parquet",
        neutral="{root}/kernels/{domains}/neutral.parquet",
    output:
        "{root}/eigenmodes/{domains}/eigenvalue_map-{chunk}.parquet",
    log:
        "{root}/logs/eigenvalue_map-{chunk}-{domains}.log",
    resources:
        **study.resources("eigenvalue_map"),
    shell:
        study.call("eigenmodes.eigenvalue_map")


rule balance:
    """For each rate: the rate of absorption that balances it."""
    input:
        settings="{root}/settings/{chunk}.json",
        spectrum="{root}/eigenmodes/{domains}/spectrum.parquet",
        neutral="{root}/kernels/{domains}/neutral.parquet",
    output:
        "{root}/eigenmodes/{domains}/balance-{chunk}.parquet",
    log:
        "{root}/logs/balance-{chunk}-{domains}.log",
    resources:
        **study.resources("balance"),
    shell:
        study.call("eigenmodes.balance")
