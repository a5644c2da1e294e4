# Which catalytic rate and diffusivity explain some extinction times? docs/inverse.md has the rest.
# inference.csv holds 300 simulated runs with qc = 5 and diffusivity 0.6; put your own in its place.

domain: {shape: shell, inner: 0.2, outer: 1.0, qa: 4}

qc: 3                           # these two are the first guess, and the model of the ordinary curves
diffusivity: 1
starts: [catalytic]             # where each run began

infer:
  data: inference.csv           # columns t and extinct, or t and count
  free: [qc, diffusivity]       # qc, or any key that a sweep takes, such as domain.qa

times: {max: 3, points: 61}
figures: {eigenvalue_map: false}
