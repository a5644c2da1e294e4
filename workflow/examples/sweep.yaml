# A phase diagram: where the population survives, and how fast it grows, over catalytic and absorption rates.

domain: {shape: annulus, inner: 0.1, outer: 1.0, catalytic: inner}

# Absolute rates, since the critical one changes along the sweep.
qc: {from: 1, to: 6, points: 6}
sweep:
  # Any numeric key of the model will do, such as domain.inner, diffusivity or decay. Each becomes a column.
  domain.qa: [0.1, 0.3, 1, 3, inf]

times: {max: 5, points: 51}
moments: [1]
