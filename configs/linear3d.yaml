# The linearised Lorenz system with two bounded controls (Test 3 of Kundu and Kunisch).
#
# The origin is unstable for rho > 1. From (1, 1, 1) both controls begin at their bounds.

parameters: {sigma: 10, rho: 1.1, beta: 8/3}

controls: [u1, u2]

dynamics:
  x: sigma*(y - x)
  y: rho*x - y + u1
  z: -beta*z + u2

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
  compare: [unconstrained, uncontrolled]
