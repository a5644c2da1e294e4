# At what flow does a reactor wash out? A channel with a catalytic floor. It needs the extra `fem`.

domain:
  shape: composite
  outline:
    box: {min: [0, 0], max: [4, 1]}
    kind: reflecting                     # the ceiling, and the inlet, through which no particle comes in
    parts:
      - {face: y-, kind: catalytic}
      - {face: x+, kind: outflow}        # particles leave with the flow

parameters: {speed: 3}                   # the mean speed
flow: [6 * speed * y * (1 - y), 0]       # Poiseuille's profile

qc: [0.6, 1.2, 1.8]                      # absolute rates, since the critical one grows with the speed
critical: {parameters.speed: [1, 5.5]}   # for each qc, the washout speed between these bounds
sweep: {parameters.speed: [1, 2.5, 4, 5.5]}   # the phase diagram
# sensitivities: [parameters.speed]      # adds the derivatives of qc_crit and lambda0

times: {max: 3, points: 31}
moments: [1]
solver: {tolerance: 1e-3}
