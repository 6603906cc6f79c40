# The noisy Lorenz system, held near the origin at the least cost in each unit of time.
#
# It is stochastic Test 4 of Kundu and Kunisch, with more noise and no discount. Try `hjbpi density`.

parameters: {sigma: 10, rho: 2, beta: 8/3, intensity: 0.2}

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

# The nodes crowd round the origin, where the loop spends its time.
grid:
  x: {range: [-2, 2], uniform_in: asinh(8*x)}
  y: {range: [-2, 2], uniform_in: asinh(8*y)}
  z: {range: [-2, 2], uniform_in: asinh(8*z)}

discount: average

solver:
  accuracy: 0.01

simulation:
  initial_states: [[-1, -1, -1]]
  horizon: 10
  compare: [lqr, uncontrolled]
