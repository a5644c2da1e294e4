# Per domain: the Steklov and neutral Laplacian modes.
job_rule("spectrum")
# Per catalytic rate: the principal modes at +qc, 0 and -qc, with C_0 and q_0.
job_rule("modes")
# lambda0 over the plane of qc and qa.
job_rule("eigenvalue_map", short=False)
# Per catalytic rate: the absorption rate that balances it.
job_rule("balance")
