# A plane domain made of simple bodies. It needs the extra `fem`. docs/geometry.md describes the keys.

domain:
  shape: composite
  outline:
    circle: {center: [0, 0], radius: 1}
    kind: reflecting                # wherever no part says otherwise
    parts:                          # arcs, in degrees counter-clockwise from the x axis
      - {angles: [-30, 30], kind: catalytic}
      - {angles: [110, 200], kind: absorbing, qa: 5}
  holes:
    - {circle: {center: [-0.1, -0.35], radius: 0.2}, kind: catalytic, factor: 0.5}   # half as active as the arc

ratios: [0.7, 1.0, 1.3]
starts: [[0.5, 0.0]]                # a point; also catalytic or uniform
times: {max: 15, points: 76}
density: {times: [0.05, 0.5]}       # of the maps of the mean density

monte_carlo:
  seed: 1
  walk: {shards: 1, trees_per_shard: 4000, supercritical_trees_per_shard: 500, trajectories: 50}
