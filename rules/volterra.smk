rule curve:
    """For each rate, start, and s or k: a curve and its long-time law."""
    input:
        modes=study.receipts("eigenmodes"),
        kernels=study.receipts("kernels"),
    output:
        "{root}/volterra/{job,curve-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    resources:
        **study.resources,
    shell:
        study.command


rule extinction:
    """For each rate and start: the survival limit, and the extinction time's moments and quantiles."""
    input:
        modes=study.receipts("eigenmodes"),
        kernels=study.receipts("kernels"),
    output:
        "{root}/volterra/{job,extinction-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    resources:
        **study.resources,
    shell:
        study.command


rule distribution:
    """For each rate and start: Q_k up to k_max."""
    input:
        modes=study.receipts("eigenmodes"),
        kernels=study.receipts("kernels"),
    output:
        "{root}/volterra/{job,distribution-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    resources:
        **study.resources,
    shell:
        study.command


rule limits:
    """For each rate and start: the limit law of the population."""
    input:
        modes=study.receipts("eigenmodes"),
        kernels=study.receipts("kernels"),
    output:
        "{root}/volterra/{job,limits-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    resources:
        **study.resources,
    shell:
        study.command


rule density:
    """For each rate and start: the mean density, and the mean count in each region."""
    input:
        modes=study.receipts("eigenmodes"),
        kernels=study.receipts("kernels"),
    output:
        "{root}/volterra/{job,density-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    resources:
        **study.resources,
    shell:
        study.command


rule events:
    """For each rate, start and named wall: the mean number of deaths or splittings there."""
    input:
        modes=study.receipts("eigenmodes"),
        kernels=study.receipts("kernels"),
    output:
        "{root}/volterra/{job,events-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    resources:
        **study.resources,
    shell:
        study.command
