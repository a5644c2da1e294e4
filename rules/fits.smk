# Per catalytic rate and start: every long-time law, fitted to the solver's and the samplers' curves.
job_rule("fit")
