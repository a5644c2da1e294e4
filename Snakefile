"""surfbranch's workflow. config.yaml is the paper's study; give another with --configfile.

A job computes a block of results, and stores each as a Parquet file when it is done. Its output is a receipt that
lists them, in the same folder, and its inputs are the receipts of the jobs whose results it reads.
"""

from surfbranch.planning.bridge import Bridge

study = Bridge(workflow, config)


wildcard_constraints:
    root=study.root_pattern,


rule all:
    input:
        study.targets(),
    default_target: True
    localrule: True


include: "rules/eigenmodes.smk"
include: "rules/kernels.smk"
include: "rules/volterra.smk"
include: "rules/montecarlo.smk"
include: "rules/fits.smk"
include: "rules/pictures.smk"
include: "rules/inference.smk"
include: "rules/design.smk"


# Results are published by the run that read the study, never by a cluster job.
if study.planned:

    report: "workflow/report/workflow.rst"

    include: "rules/tables.smk"
    include: "rules/figures.smk"

    onstart:
        study.start()

    onsuccess:
        study.succeed()

    onerror:
        study.fail()
