# The study of Grebenkov and Ye's paper. docs/study.md describes every key.
# Lengths and times are in any consistent units.
output: results/paper

domain:
  shape: annulus          # interval, annulus or shell; see docs/geometry.md for others
  inner: 0.1
  outer: 1.0
  catalytic: inner        # the other wall absorbs
  qa: inf                 # its rate: inf absorbs at once, 0 reflects
diffusivity: 1.0

ratios: [0.9, 1.0, 1.1]   # qc over its critical value; or absolute rates, as `qc`
starts: [catalytic, uniform]
times: {max: 10, points: 201}

generating: [0.5]         # values of s for G_s
probabilities: [1, 2, 3]  # values of k for Q_k
moments: [1, 2, 3, 4]     # values of k for N_k

monte_carlo:
  seed: 1
  renewal: {shards: 2, trees_per_shard: 500000, supercritical_trees_per_shard: 150000}
  # In the walk a growing tree costs far more than the others, so there are fewer of them.
  walk: {shards: 2, trees_per_shard: 200000, supercritical_trees_per_shard: 4000, trajectories: 0}
