# A job never reads the study itself, so editing that cannot reach a job that is queued.


rule settings:
    """What one wildcard names. Its name ends in a hash of its contents, so it is never outdated."""
    output:
        "{root}/settings/{name,[^/]+-[0-9a-f]+}.json",
    localrule: True
    priority: 2
    shell:
        "cp " + study.prepared + "/{wildcards.name}.json {output:q}.$$.partial && mv {output:q}.$$.partial {output:q}"


rule study:
    """The checked study, with the list of its chunks. It is written anew only when it changes."""
    input:
        study.changes,
    output:
        study.path("settings/study.json"),
    log:
        study.path("logs/study.log"),
    localrule: True
    priority: 2
    shell:
        study.call("final.study.study", study.record)
