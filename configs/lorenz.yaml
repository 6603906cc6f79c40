# The Lorenz system, steered to its unstable origin by a bounded control (Test 4 of Kundu and Kunisch).
#
# Left alone, the state settles at one of the two other equilibria.

parameters: {sigma: 10, rho: 2, beta: 8/3}

controls: [u]

dynamics:
  x: sigma*(y - x)
  y: x*(rho - z) - y + u
  z: x*y - beta*z

cost: x^2 + y^2 + z^2 + 0.01*u^2

constraints:
  box: {u: [-1, 1]}

grid:
  x: {range: [-2, 2], points: 61}
  y: {range: [-2, 2], points: 61}
  z: {range: [-2, 2], points: 61}

discount: 0.05

# The paper's own scheme:
# solver: {scheme: upwind}

simulation:
  initial_states: [[-1, -1, -1]]
  horizon: 10
  compare: [unconstrained, lqr, uncontrolled]
