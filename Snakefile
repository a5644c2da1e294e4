"""surfbranch's workflow. config.yaml is the paper's study; give another with --configfile.

    study -> eigenmodes -> kernels -> volterra --------+--> fits -> tables -> figures, summary
                              \\-----> shards -> merge -/

A job writes one Parquet file, with a chunk of results. The wildcards `domains`, `starts` and `chunk` each name a file
in settings/, and end in a hash of it and of the code that reads it.
"""

from surfbranch.planning.bridge import Bridge

study = Bridge(workflow, config)


wildcard_constraints:
    root=study.root_pattern,
    domains="[^/]+-[0-9a-f]{12}",
    starts="[^/]+-[0-9a-f]{12}",
    chunk="[^/]+-[0-9a-f]{12}",


rule all:
    input:
        study.targets(),
    localrule: True


include: "rules/eigenmodes.smk"
include: "rules/kernels.smk"
include: "rules/volterra.smk"
include: "rules/montecarlo.smk"
include: "rules/fits.smk"
include: "rules/pictures.smk"
include: "rules/searches.smk"


# Results are published by the run that read the study, never by a cluster job.
if study.planned:

    report: "workflow/report/workflow.rst"

    include: "rules/settings.smk"
    include: "rules/tables.smk"
    include: "rules/figures.smk"

    onstart:
        study.start()

    onsuccess:
        study.succeed()

    onerror:
        study.fail()
