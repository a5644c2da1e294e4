# What a picture shows is computed apart from drawing it, so that a figure setting only redraws.


rule tree:
    """A family of particles, for the picture of the domain."""
    input:
        modes=study.receipts("eigenmodes"),
        kernels=study.receipts("kernels"),
    output:
        "{root}/pictures/{job,tree-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    resources:
        **study.resources,
    shell:
        study.command


rule fields:
    """The fields that the maps show."""
    input:
        modes=study.receipts("eigenmodes"),
        kernels=study.receipts("kernels"),
    output:
        "{root}/pictures/{job,fields-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    resources:
        **study.resources,
    shell:
        study.command
