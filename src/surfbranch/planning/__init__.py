"""From a study to the jobs of the workflow."""

# `surfbranch run` names the study here, and not with --configfile, which fails on files that are not UTF-8.
STUDY_VARIABLE = "SURFBRANCH_STUDY"
