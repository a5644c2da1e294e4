rule fit:
    """For each rate and start: every long-time law, fitted to the solver's and the samplers' curves."""
    input:
        solved=study.receipts("volterra"),
        simulated=study.receipts("merge"),
    output:
        "{root}/fits/{job,fit-[^/]+}.json",
    log:
        "{root}/logs/{job}.log",
    resources:
        **study.resources,
    shell:
        study.command
