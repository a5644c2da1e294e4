for order in study.plan.figures:
    name, figure = order.settings["figure"], study.final(order)

    rule:
        """One figure as PDF and PNG, from the tables or from a picture's fields."""
        name:
            f"figure_{name}"
        input:
            tables=figure.receipts("tables"),
            picture=figure.receipts("pictures"),
        output:
            reported(figure.outputs, ".png", order.settings["drawing"], "Figures", name.replace("_", " ")),
        log:
            figure.log,
        localrule: True
        shell:
            figure.command
