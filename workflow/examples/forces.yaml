# A catalytic bead behind a barrier, in a medium that is slower near the bead. docs/model.md states the model.

domain: {shape: shell, inner: 0.2, outer: 1.0, qa: 5}

potential: 3 * exp(-((r - 0.6) / 0.15)^2)     # in units of kT; other shapes also know x, y and z
diffusivity_factor: 0.4 + 0.6 * r             # multiplies `diffusivity`

ratios: [0.8, 1.0, 1.2]
starts: [catalytic]
times: {max: 10, points: 101}
density: {times: [0.05, 0.5]}

monte_carlo:
  renewal: {trees_per_shard: 100000}          # `walk` also follows the formulas, independently of the solver
