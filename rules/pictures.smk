# What the pictures of the domain show is computed apart from drawing them, so that a figure setting only redraws.
job_rule("tree", short=False)
job_rule("fields", short=False)
