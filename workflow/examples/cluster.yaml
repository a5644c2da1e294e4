# A study for a cluster: the paper's annulus across the transition, with 1e9 trees per ratio where they do not grow.
# docs/cluster.md works out its cost. Run it with: surfbranch run study.yaml --workflow-profile slurm

domain: {shape: annulus, inner: 0.1, outer: 1.0}
ratios: {from: 0.9, to: 1.1, points: 21}
starts: [catalytic]
times: {max: 10, points: 201}
generating: [0.5]
probabilities: [1, 2, 3]
moments: [1, 2]

monte_carlo:
  seed: 1
  renewal: {shards: 10, trees_per_shard: 1e8, supercritical_trees_per_shard: 1e7}
  walk: {shards: 10, trees_per_shard: 5e6, supercritical_trees_per_shard: 2e5}
