# Snakemake reads a rule's command only when its job starts, so each rule needs a scope of its own.
def figure_rule(figure, name, drawing):

    rule:
        """One figure as PDF and PNG, from the tables, a picture's fields or a search."""
        name:
            f"figure_{name}"
        input:
            tables=figure.receipts("tables"),
            picture=figure.receipts("pictures"),
            estimates=figure.receipts("inference"),
            optimum=figure.receipts("design"),
        output:
            reported(figure.outputs, ".png", drawing, "Figures", name.replace("_", " ")),
        log:
            figure.log,
        localrule: True
        shell:
            figure.command


for order in study.plan.figures:
    figure_rule(study.final(order), order.settings["figure"], order.settings["drawing"])
