"""surfbranch's workflow. config.yaml is the paper's study; give another with --configfile."""

from pathlib import Path

from surfbranch.planning.bridge import COMMAND, Bridge

study = Bridge(workflow, config)


wildcard_constraints:
    root=study.root_pattern,
    name=r"([\w.]+-)?[0-9a-f]{16}",


rule all:
    input:
        study.targets(),
    default_target: True
    localrule: True


include: "rules/job.smk"
include: "rules/eigenmodes.smk"
include: "rules/kernels.smk"
include: "rules/volterra.smk"
include: "rules/montecarlo.smk"
include: "rules/fits.smk"
include: "rules/pictures.smk"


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
