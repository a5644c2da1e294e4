# What the pictures of the domain show is computed apart from drawing them, so that a figure setting only redraws.
job_rule("tree", short=False)
job_rule("fields", short=False)


# Cluster jobs do not read this file.
localrules:
    tree,
    fields,


for order in study.plan.figures:
    figure = order.settings["figure"]
    final_rule(f"figure_{figure}", order, {".png": (order.settings["drawing"], "Figures", figure.replace("_", " "))})
