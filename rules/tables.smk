# Results under fixed names are published where Snakemake runs. The first output of each job is its receipt.
tables, summary, page = map(study.final, (study.plan.tables, study.plan.summary, study.plan.page))


def reported(paths, suffix, caption, category, title):
    """The paths, of which the one with this suffix is an entry of Snakemake's report."""
    entry = {"caption": f"../workflow/report/{caption}.rst", "category": category, "labels": {"Result": title}}
    return [report(path, **entry) if path.endswith(suffix) else path for path in paths]


rule tables:
    """curves.parquet, scalars.parquet, fits.parquet and the other tables, from the rows of every stage."""
    input:
        modes=tables.receipts("eigenmodes"),
        kernels=tables.receipts("kernels"),
        solved=tables.receipts("volterra"),
        trajectories=tables.receipts("shards"),
        simulated=tables.receipts("merge"),
        fits=tables.receipts("fits"),
    output:
        tables.outputs,
    log:
        tables.log,
    localrule: True
    shell:
        tables.command


rule summary:
    """agreement.parquet, and summary.txt, which ends the run."""
    input:
        tables=summary.receipts("tables"),
        modes=summary.receipts("eigenmodes"),
        solved=summary.receipts("volterra"),
        histograms=summary.receipts("shards"),
        simulated=summary.receipts("merge"),
        fits=summary.receipts("fits"),
        estimates=summary.receipts("inference"),
        optimum=summary.receipts("design"),
    output:
        summary.outputs,
    log:
        summary.log,
    localrule: True
    shell:
        summary.command


rule page:
    """summary.html: the summary, every figure with its caption, and the settings."""
    input:
        summary=page.receipts("summary"),
        figures=page.receipts("figures"),
        maps=page.receipts("pictures"),
    output:
        reported(page.outputs, ".html", "summary", "Summary", "Agreement and settings"),
    log:
        page.log,
    localrule: True
    shell:
        page.command
