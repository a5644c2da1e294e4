rule spectrum:
    """For each domain: the Steklov and the neutral Laplacian modes."""
    output:
        "{root}/eigenmodes/{job,spectrum-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    resources:
        **study.resources,
    shell:
        study.command


rule modes:
    """For each rate: the principal modes at +qc, 0 and -qc, with C_0 and q_0."""
    input:
        spectrum=study.receipts("eigenmodes"),
        kernels=study.receipts("kernels"),
    output:
        "{root}/eigenmodes/{job,modes-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    resources:
        **study.resources,
    shell:
        study.command


rule eigenvalue_map:
    """lambda0 over the plane of qc and qa."""
    output:
        "{root}/eigenmodes/{job,eigenvalue_map-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    resources:
        **study.resources,
    shell:
        study.command


rule balance:
    """For each rate: the rate of absorption that balances it."""
    input:
        modes=study.receipts("eigenmodes"),
        kernels=study.receipts("kernels"),
    output:
        "{root}/eigenmodes/{job,balance-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    resources:
        **study.resources,
    shell:
        study.command
