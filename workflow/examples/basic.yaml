# A study for surfbranch. Only `domain` and one of `ratios` and `qc` are required.
# Lengths and times are in any consistent units. Results go to results/<this file's name>.

domain:
  shape: annulus          # interval, annulus or shell; `surfbranch init --help` lists examples of other shapes
  inner: 0.1
  outer: 1.0
  catalytic: inner        # the other wall absorbs
  qa: inf                 # its rate: inf absorbs at once, 0 reflects
diffusivity: 1.0
offspring: {2: 1.0}       # number of copies at a catalytic event: its probability
decay: 0.0                # first-order death rate in the bulk

ratios: [0.9, 1.0, 1.1]   # qc over its critical value; or {from: 0.5, to: 1.5, points: 21}; or absolute rates, as `qc`
starts: [catalytic]       # also: uniform, a radius
times: {max: 10, points: 101}

generating: [0.5]         # values of s for G_s
probabilities: [1]        # values of k for Q_k
moments: [1, 2]           # values of k for N_k

monte_carlo:              # remove this for the solver alone
  seed: 1
  renewal: {shards: 2, trees_per_shard: 20000}
