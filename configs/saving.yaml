# Saving in discrete time, with an income that follows a Markov chain and no borrowing.
parameters: {R: 1.02, beta: 0.95}
controls: [c]
switching:
  y: {values: [0.5, 1.5], probabilities: [[0.7, 0.3], [0.1, 0.9]]}
next: {a: R*a + y - c}
reward: -1/c
constraints:
  box: {c: [0, R*a + y]}
discount_factor: beta
grid:
  a: {range: [0, 20], points: 151, uniform_in: log(1 + a)}
simulation:
  initial_states: [[0, 0.5], [6, 1.5]]
  horizon: 150
