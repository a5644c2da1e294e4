# The files with fixed names. They are written where Snakemake runs.
finals = study.plan.finals


def reported(paths, suffix, caption, category, title):
    """The paths, of which the one with this suffix is an entry of Snakemake's report."""
    entry = {"caption": f"../workflow/report/{caption}.rst", "category": category, "labels": {"Result": title}}
    return [report(path, **entry) if path.endswith(suffix) else path for path in study.paths(paths)]


rule tables:
    """curves.parquet, scalars.parquet, fits.parquet and the other tables, from the rows of every stage."""
    input:
        study=study.path("settings/study.json"),
        chunks=study.paths(finals["tables"].inputs),
    output:
        study.paths(finals["tables"].outputs),
    log:
        study.path("logs/tables.log"),
    localrule: True
    shell:
        study.call("final.tables.tables", "{input.study:q}")


for answer in sorted(finals.keys() & {"estimates", "optimum"}):

    rule:
        """estimates.parquet; or optimum.parquet, and absorber.parquet for a profile."""
        name:
            answer
        input:
            study=study.path("settings/study.json"),
            search=study.paths(finals[answer].inputs),
        output:
            study.paths(finals[answer].outputs),
        log:
            study.path(finals[answer].log),
        localrule: True
        shell:
            study.call("final.tables.answer", "{input.study:q}")


rule summary:
    """agreement.parquet, and summary.txt, which ends the run."""
    input:
        study=study.path("settings/study.json"),
        tables_and_chunks=study.paths(finals["summary"].inputs),
    output:
        study.paths(finals["summary"].outputs),
    log:
        study.path("logs/summary.log"),
    localrule: True
    shell:
        study.call("final.summary.summary", "{input.study:q}")


rule page:
    """summary.html: the summary, every figure with its caption, and the settings."""
    input:
        study=study.path("settings/study.json"),
        tables_chunks_and_figures=study.paths(finals["page"].inputs),
    output:
        reported(finals["page"].outputs, ".html", "summary", "Summary", "Agreement and settings"),
    log:
        study.path("logs/page.log"),
    localrule: True
    shell:
        study.call("final.summary.page", "{input.study:q}")
