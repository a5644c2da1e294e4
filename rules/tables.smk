# Jobs that publish results under fixed names. Each has a rule of its own, which runs where Snakemake does.


def final_rule(name, order, reported=None):
    """`reported` maps a file's suffix to its entry in the report: caption, category and title."""
    paths = study.final(order)

    def entry(path):
        caption, category, title = (reported or {}).get(Path(path).suffix, (None, None, None))
        if not caption:
            return path
        return report(path, caption=f"../workflow/report/{caption}.rst", category=category, labels={"Result": title})

    rule:
        name:
            name
        input:
            paths["input"],
        output:
            [entry(path) for path in paths["output"]],
        log:
            paths["log"],
        params:
            **paths["params"],
        localrule: True
        shell:
            COMMAND


final_rule("tables", study.plan.tables)
final_rule("summary", study.plan.summary, {".html": ("summary", "Summary", "Agreement and settings")})
