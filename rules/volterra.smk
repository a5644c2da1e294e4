# Per catalytic rate, start, and s or k: a curve and its long-time law.
job_rule("curve")
# Per catalytic rate and start: the survival limit, and the extinction time's moments and quantiles.
job_rule("extinction")
# The same, if the study asks for them: the whole distribution, the limit laws, the mean density.
job_rule("distribution")
job_rule("limits")
job_rule("density")
