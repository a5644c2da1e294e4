for order in study.plan.figures:
    figure = order.settings["figure"]
    final_rule(f"figure_{figure}", order, {".png": (order.settings["drawing"], "Figures", figure.replace("_", " "))})
