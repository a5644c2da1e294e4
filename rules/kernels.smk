# Per domain, for the whole sweep: P and S on the catalytic wall, or the reduced finite-element model.
job_rule("neutral")
# Per start: P and S from there.
job_rule("start")
# Per catalytic rate and start: P+, S+, P- and S-.
job_rule("reactive")
