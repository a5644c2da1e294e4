# What a picture shows is computed apart from drawing it, so that a figure setting only redraws.


rule tree:
    """A family of particles, for the picture of the domain."""
    input:
        settings="{root}/settings/{chunk}.json",
        spectrum="{root}/eigenmodes/{domains}/spectrum.parquet",
        neutral="{root}/kernels/{domains}/neutral.parquet",
    output:
        "{root}/pictures/{domains}/tree-{chunk}.parquet",
    log:
        "{root}/logs/tree-{chunk}-{domains}.log",
    resources:
        **study.resources("tree"),
    shell:
        study.call("pictures.tree")


rule fields:
    """The fields that the maps show."""
    input:
        settings="{root}/settings/{chunk}.json",
        spectrum="{root}/eigenmodes/{domains}/spectrum.parquet",
        neutral="{root}/kernels/{domains}/neutral.parquet",
    output:
        "{root}/pictures/{domains}/fields-{chunk}.vtu",
        "{root}/pictures/{domains}/fields-{chunk}.parquet",
    log:
        "{root}/logs/fields-{chunk}-{domains}.log",
    resources:
        **study.resources("fields"),
    shell:
        study.call("pictures.fields")
