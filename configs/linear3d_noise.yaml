# The linearised Lorenz system with two bounded controls and noise (stochastic Test 3 of Kundu and Kunisch).

parameters: {sigma: 10, rho: 1.1, beta: 8/3, intensity: 0.05}

controls: [u1, u2]

dynamics:
  x: sigma*(y - x)
  y: rho*x - y + u1
  z: -beta*z + u2

# Each of these states has a Wiener process of its own.
noise:
  y: intensity
  z: intensity

cost: x^2 + y^2 + z^2 + 0.01*(u1^2 + u2^2)

constraints:
  box: {u1: [-1, 1], u2: [-1, 1]}

# The paper gives no grid. This is the box of its Lorenz test.
grid:
  x: {range: [-2, 2], points: 41}
  y: {range: [-2, 2], points: 41}
  z: {range: [-2, 2], points: 41}

discount: 0.05

# The paper's own scheme and step:
# solver: {scheme: upwind, dt: 10}

simulation:
  initial_states: [[1, 1, 1]]
  horizon: 5
  paths: 1000                     # from each start
  seed: 0
  compare: [unconstrained, uncontrolled]
