# The questions that the paper leaves open, in its own annulus. Each section below adds a figure.

domain: {shape: annulus, inner: 0.1, outer: 1.0, catalytic: inner, qa: inf}

ratios: [0.9, 1.0, 1.1]   # each regime has limit laws of its own
starts: [catalytic]
# Times are spread over decades, because the critical laws set in late.
times: {min: 0.01, max: 100, points: 81, spacing: log}

probabilities: [1, 2, 3]  # values of k for Q_k
moments: [1, 2]

distribution: {k_max: 1000, times: [0.1, 1, 10]}   # all of Q_0 to Q_k_max
limit_laws: {k_max: 100}                          # the laws of N given survival, and of N / N_1
quantiles: [0.5, 0.75, 0.9, 0.99]                 # of the extinction time
thresholds: [2, 10, 100]                          # first time at which N reaches each; simulated
density:
  times: [0.01, 0.1, 1]                           # of the mean density along the radius
  regions: {core: [0.1, 0.3], rim: [0.7, 1.0]}    # mean counts between two radii
control: true                                     # the absorption rate that balances each catalytic rate

monte_carlo:
  seed: 1
  renewal:
    shards: 2
    trees_per_shard: 50000
    supercritical_trees_per_shard: 1000           # followed to t = 100, these are the costly ones
    histogram_trees: 100000                       # of N / N_1
    trajectories: 200
