rule neutral:
    """For each domain: P and S on the catalytic wall, or the reduced finite-element model."""
    input:
        spectrum=study.receipts("eigenmodes"),
    output:
        "{root}/kernels/{job,neutral-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    resources:
        **study.resources,
    shell:
        study.command


rule start:
    """For each start: P and S from there."""
    input:
        spectrum=study.receipts("eigenmodes"),
        neutral=study.receipts("kernels"),
    output:
        "{root}/kernels/{job,start-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    resources:
        **study.resources,
    shell:
        study.command


rule reactive:
    """For each rate and start: P+, S+, P- and S-."""
    input:
        modes=study.receipts("eigenmodes"),
    output:
        "{root}/kernels/{job,reactive-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    resources:
        **study.resources,
    shell:
        study.command
