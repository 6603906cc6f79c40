# De Finetti's dividends: when to pay out of a surplus that may be ruined.
parameters: {mu: 0.5, sigma: 1, rho: 0.1}
controls: [d]
dynamics: {x: mu - d}
noise: {x: sigma}
reward: d
constraints:
  box: {d: [0, null]}  # unbounded and linear, so singular: it pays out all above a barrier at once
discount: rho
grid:
  x: {range: [0, 6], points: 241, edge: [{value: 0}, open]}  # ruin at 0
simulation:
  initial_states: [[1], [5]]
  horizon: 50
  paths: 400
