# The Lorenz system with a bounded control and noise (stochastic Test 4 of Kundu and Kunisch).
#
# The paper does not state the noise of this run. This is the noise of its Test 3.

parameters: {sigma: 10, rho: 2, beta: 8/3, intensity: 0.05}

controls: [u]

dynamics:
  x: sigma*(y - x)
  y: x*(rho - z) - y + u
  z: x*y - beta*z

# Each of these states has a Wiener process of its own.
noise:
  y: intensity
  z: intensity

cost: x^2 + y^2 + z^2 + 0.01*u^2

constraints:
  box: {u: [-1, 1]}

grid:
  x: {range: [-2, 2], points: 41}
  y: {range: [-2, 2], points: 41}
  z: {range: [-2, 2], points: 41}

discount: 0.05

# The paper's own scheme:
# solver: {scheme: upwind}

simulation:
  initial_states: [[-1, -1, -1]]
  horizon: 10
  paths: 1000                     # from each start
  seed: 0
  compare: [unconstrained, lqr, uncontrolled]
