rule fit:
    """For each rate and start: every long-time law, fitted to the solver's and the samplers' curves."""
    input:
        settings="{root}/settings/{chunk}.json",
        solved=study.gathered("solved"),
        simulated=study.gathered("simulated"),
    output:
        "{root}/fits/fit-{chunk}.parquet",
    log:
        "{root}/logs/fit-{chunk}.log",
    resources:
        **study.resources("fit"),
    shell:
        study.call("fits.fit", "{input.settings:q}")
