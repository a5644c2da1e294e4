# Where should a catalyst lie, for the population to be hardest to set off? docs/inverse.md has the rest.

domain:
  shape: composite
  outline: {circle: {center: [0, 0], radius: 1}, kind: absorbing, qa: 0.5}
  holes:
    - {circle: {center: [0.0, 0], radius: 0.1}, kind: catalytic}
    - {circle: {center: [0.4, 0], radius: 0.15}, kind: catalytic}

optimise:
  maximise: qc_crit             # or minimise; or lambda0, survival_limit
  over:                         # any keys that a sweep takes, with their bounds
    domain.holes.0.circle.center.0: [-0.85, 0.1]

ratios: [1]                     # the ordinary curves are those of the shape as it is written above
times: {max: 5, points: 51}
