# How should a fixed amount of absorption be spread, to hold the population down? docs/inverse.md has the rest.

domain:
  shape: composite
  outline: {circle: {center: [0, 0], radius: 1}, kind: absorbing, qa: 0.8}
  holes:
    - {circle: {center: [0.4, 0], radius: 0.1}, kind: catalytic}

optimise:
  maximise: qc_crit             # or lambda0
  absorption_budget: 2          # the integral of qa over the absorbing walls

ratios: [1]                     # the ordinary curves are those of the shape as it is written above
times: {max: 5, points: 51}
