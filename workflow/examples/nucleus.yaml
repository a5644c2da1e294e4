# A round cell whose particles multiply on a body in its nucleus, cross the envelope, and are lost at the cell's surface.

domain:
  shape: shell
  inner: 0.2                             # the catalytic body
  outer: 1.0
  qa: 3
  membranes:
    - {at: 0.5, permeability: 2, name: nucleus}    # a speed; inf would be no barrier

diffusivity_factor: 1 - 0.7 * inside(nucleus)      # diffusion is slower in the nucleus

qc: [5, 6, 7]
sweep: {domain.membranes.0.permeability: [0.3, 1, 3, 10]}
critical: {domain.membranes.0.permeability: [0.01, inf]}   # a tighter envelope than this lets the population grow
sensitivities: [domain.membranes.0.at]

times: {max: 5, points: 51}
moments: [1]
density: {times: [0.1, 1], regions: {nucleus: [0.2, 0.5], cytoplasm: [0.5, 1]}}

monte_carlo:
  renewal: {trees_per_shard: 20000, supercritical_trees_per_shard: 2000, trajectories: 50}
