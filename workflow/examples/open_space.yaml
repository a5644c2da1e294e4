# A catalytic sphere in open space. Nothing dies, but particles escape, and the critical rate is 1 / radius.
# docs/model.md gives the long-time laws, which differ from those of a bounded domain.

domain: {shape: shell, inner: 1.0, outer: inf}    # `interval` gives the half line, `annulus` the outside of a disk

ratios: [0.5, 1.0, 1.2]
starts: [catalytic]                               # or a radius; `uniform` has no meaning here
times: {min: 0.01, max: 100, points: 41, spacing: log}
probabilities: [1, 2]
events: true                                      # the mean number of splittings

monte_carlo:
  renewal: {trees_per_shard: 100000}
