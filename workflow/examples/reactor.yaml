# At what flow does a reactor wash out? A channel with a catalytic floor. It needs the extra `fem`.

domain:
  shape: composite
  outline:
    box: {min: [0, 0], max: [2, 1]}
    kind: reflecting                     # the ceiling, and the inlet, through which no particle comes in
    parts:
      - {face: y-, kind: catalytic}
      - {face: x+, kind: outflow}        # particles leave with the flow

parameters: {speed: 2}                   # the mean speed
flow: [6 * speed * y * (1 - y), 0]       # Poiseuille's profile

qc: [0.7, 1.0, 1.3]                      # absolute rates, since the critical one grows with the speed
critical: {parameters.speed: [1, 3]}     # for each qc, the washout speed between these bounds
sweep: {parameters.speed: [1, 2, 3]}     # the phase diagram; more values make it finer
# sensitivities: [parameters.speed]      # adds the derivatives of qc_crit and lambda0

times: {min: 0.5, max: 4, points: 15}
moments: [1]
solver: {tolerance: 1e-2}
