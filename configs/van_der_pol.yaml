# Bring the Van der Pol oscillator to rest with a bounded force.
#
# Left alone, the state winds onto a limit cycle. The grid is wide enough to hold it.

parameters: {mu: 1, umax: 1}

controls: [u]

dynamics:
  x: v
  v: mu*(1 - x^2)*v - x + u

cost: x^2 + v^2 + u^2

constraints:
  box: {u: [-umax, umax]}

grid:
  x: {range: [-3, 3]}
  v: {range: [-4, 4]}

discount: 0.05

simulation:
  initial_states: [[2, 0], [-0.5, 1]]
  horizon: 20
  compare: [unconstrained, lqr, uncontrolled]
