# Stop a cart at the origin in the least time, with a bounded acceleration.
#
# A running cost of 1 without discount makes V the time to the target. The control is free of
# cost, so it is bang-bang: full thrust, then full braking.

parameters: {radius: 0.1}

controls: [u]

dynamics:
  x: v
  v: u

cost: 1

constraints:
  box: {u: [-1, 1]}

exits:
  - {where: x^2 + v^2 <= radius^2, cost: 0}     # the target

# Wide enough in x for the starts below to brake inside the grid. The nodes crowd round the small
# target, where V is steepest.
grid:
  x: {range: [-3, 3], uniform_in: asinh(x/0.3)}
  v: {range: [-2.5, 2.5]}

discount: 0

solver:
  accuracy: 0.02

simulation:
  initial_states: [[1, 1], [-2, 0], [0.5, -1.5]]
  horizon: 8
