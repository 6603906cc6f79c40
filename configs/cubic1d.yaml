# A bistable scalar system, without discount (Test 2 of Kundu and Kunisch).
#
# Left alone, the state settles at -1 or 1. The control must bring it to the unstable point between them.

controls: [u]

dynamics:
  x: x - x^3 + u

cost: x^2 + 0.1*u^2

constraints:
  box: {u: [-1, 1]}

grid:
  x: {range: [-2, 2], points: 400}

# As in the paper, the discounted solution starts the undiscounted solve. A plain 0 works too.
discount: [0.05, 0]

# The paper's own scheme and step:
# solver: {scheme: upwind, dt: 0.001}

simulation:
  initial_states: [[-1.8], [1]]   # the paper gives none
  horizon: 5
  compare: [unconstrained, uncontrolled]
