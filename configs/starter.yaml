# A small problem to edit into your own, with every key explained.
#
# hjbpi minimises  E ∫ exp(-discount t) cost dt  subject to  dx = dynamics dt + noise dW.
# Here: a mass between two wells, to be balanced on the hump between them with a bounded force.
#
#   hjbpi check FILE       what was understood, and the memory needed
#   hjbpi solve FILE       the value function with its error, and the feedback law
#   hjbpi simulate FILE    the closed loop
#   hjbpi verify FILE      how far to trust the answer

# Named numbers. Wherever a number stands, an expression in these may stand.
parameters:
  damping: 0.5
  umax: 1

controls: [u]

# The rate of change of each state, in the states and controls. This order is the order of the axes.
dynamics:
  x: v
  v: x - x^3 - damping*v + u

# noise:
#   v: 0.1                        # a Wiener process of its own
#   x: {W1: 0.05*x}               # or named ones; states that share a name are correlated

# Any function of the states and controls. To maximise, write `reward` in its place.
cost: x^2 + v^2 + 0.5*u^2

# Optional: one of box, ball and polytope.
constraints:
  box: {u: [-umax, umax]}         # null leaves a side open
  # ball: {radius: umax}
  # polytope: [-umax <= u <= umax]

# On entering `where`, pay `cost` and stop: a target, or an obstacle with cost .inf.
# exits:
#   - {where: x^2 + v^2 <= 0.1^2, cost: 0}

# final: {time: 5, cost: x^2}     # a finite horizon, in place of simulation.horizon; t may stand anywhere
# stopping: {cost: 2.5}           # the controller may stop at any time, and pay this
# adversary:                      # an opponent who sees the control, and maximises the cost
#   controls: [d]
#   constraints: {box: {d: [-0.1, 0.1]}}

# equilibrium: [0, 0]             # the state to stabilise; default: the origin

# The states of interest. An edge is open (default), periodic, constrain or reflect.
grid:
  x: {range: [-2, 2]}
  v: {range: [-3, 3]}

discount: 0.05                    # 0 for none

# hjbpi refines and widens the grid until V has this relative error at the initial states.
# To fix the grid yourself, leave it out and give each axis its points: x: {range: [-2, 2], points: 81}.
solver:
  accuracy: 0.002
  # max_nodes: 5e6
  # scheme: high_order            # or upwind: first order and monotone
  # max_iterations: 500

simulation:
  initial_states: [[1, 0], [-1.2, 0.5]]
  horizon: 15
  compare: [unconstrained, lqr, uncontrolled]
