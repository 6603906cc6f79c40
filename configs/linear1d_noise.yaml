# An unstable scalar system with a bounded control and weak noise (stochastic Test 1 of Kundu and Kunisch).
#
# The noise never dies out, so V(0) is above zero and the discount must be too.

parameters: {intensity: 0.005}

controls: [u]

dynamics:
  x: 0.5*x + u

noise:
  x: intensity

cost: x^2 + 0.1*u^2

constraints:
  box: {u: [-1, 1]}

grid:
  x: {range: [-2, 2], points: 400}

discount: 0.05

# The paper's own scheme and step:
# solver: {scheme: upwind, dt: 2}

simulation:
  initial_states: [[-1.8], [1]]
  horizon: 10
  paths: 1000                     # from each start
  seed: 0
  compare: [unconstrained, uncontrolled]
