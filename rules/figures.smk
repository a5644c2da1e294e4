for figure in study.plan.figures:
    drawn = finals[f"figure_{figure.name}"]

    rule:
        """One figure as PDF and PNG, from the tables, a picture's fields or a search."""
        name:
            drawn.rule
        input:
            study=study.path("settings/study.json"),
            shown=study.paths(drawn.inputs),
        output:
            reported(drawn.outputs, ".png", figure.drawing, "Figures", figure.name.replace("_", " ")),
        log:
            study.path(drawn.log),
        localrule: True
        shell:
            study.call("final.figures.figure", "{input.study:q}")
