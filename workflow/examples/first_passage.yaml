# Ordinary first passage: which way does a particle leave a room with two doors? It needs the extra `fem`.
# No wall is catalytic, so there is no rate to give. docs/geometry.md describes the keys.

domain:
  shape: composite
  outline:
    circle: {center: [0, 0], radius: 1}
    kind: reflecting
    parts:                          # events are counted on the walls that have a name
      - {angles: [-30, 30], kind: absorbing, name: wide door}
      - {angles: [170, 190], kind: absorbing, name: narrow door}

starts: [uniform]                   # also a point
times: {max: 4, points: 41}
events: true                        # for ever, these are the splitting probabilities
quantiles: [0.5, 0.9]               # of the first-passage time

monte_carlo:
  walk: {trees_per_shard: 20000}
