# A domain from a Gmsh file: half a cell on a wall, with three organelles. It needs the extra `fem`.
# docs/geometry.md describes the keys.

domain:
  shape: mesh
  file: cell.msh                    # relative to this file
  boundaries:                       # the file's physical groups, by name or number
    membrane: {kind: absorbing, qa: 2}
    organelles: {kind: catalytic}
    wall: {kind: reflecting}

ratios: [0.8, 1.0, 1.2]
starts: [[-0.3, 0.2]]               # a point; also catalytic or uniform
times: {max: 3, points: 61}
density: {times: [0.02, 0.2]}       # of the maps of the mean density

monte_carlo:
  seed: 1
  walk: {shards: 1, trees_per_shard: 2000}
