# An unstable scalar system with a bounded control (Test 1 of Kundu and Kunisch).
#
# Beyond |x| = 2 the drift outruns the control, so V rises steeply towards both ends of the grid.

controls: [u]

dynamics:
  x: 0.5*x + u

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
  compare: [unconstrained, uncontrolled]
