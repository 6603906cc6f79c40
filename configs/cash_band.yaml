# A cash balance that is reset at a fixed and a proportional cost.
parameters: {sigma: 1, fixed: 1, proportional: 0.2}
dynamics: {x: 0}
noise: {x: sigma}
cost: x^2
impulses:
  - {controls: {q: [-10, 10]}, to: {x: x + q}, cost: fixed + proportional*abs(q)}
discount: 0.3
grid:
  x: {range: [-4, 4], points: 161}
simulation:
  initial_states: [[0], [3]]
  horizon: 20
  paths: 400
