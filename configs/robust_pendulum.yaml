# H∞ control of an upright pendulum: a gust at the tip maximises the cost, and pays gamma^2 for its square.
parameters: {damping: 0.1, r: 1, gamma: 2}
controls: [u]
adversary:
  controls: [d]
dynamics:
  theta: omega
  omega: sin(theta) - damping*omega + u + cos(theta)*d
cost: 2*(1 - cos(theta)) + omega^2 + r*u^2 - gamma^2*d^2
grid:
  theta: {range: [-pi, pi], edge: periodic}
  omega: {range: [-5, 5]}
discount: 0
simulation:
  initial_states: [[0.5, 0], [1.5, 0], [-2.5, 1]]
  horizon: 15
  compare: [undisturbed, lqr]
