# A domain in space: a catalytic bead off the centre of a ball. It needs the extra `fem`.
# docs/geometry.md describes the keys.

domain:
  shape: composite
  outline:
    sphere: {center: [0, 0, 0], radius: 1}
    kind: absorbing
    qa: 2                           # `parts` can give caps of other kinds; their rims make the mesh much finer
  holes:
    - {sphere: {center: [0.2, 0.1, 0], radius: 0.3}, kind: catalytic}

ratios: [1.1]
starts: [[-0.4, 0.0, 0.1]]          # a point; also catalytic or uniform
times: {max: 2, points: 41}
density: {times: [0.05, 0.5]}       # of the slices of the mean density

monte_carlo:
  seed: 1
  walk: {shards: 1, trees_per_shard: 5000}
