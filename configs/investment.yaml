# A firm invests in capital that wears out and cannot go negative.
#
# The cost is minus the profit, and V is minus the firm's worth. Capital grows at
# u - 1 before wear, at an outlay of (u^2 - 1)/2.
#
# With these parameters V = -4k/3 - 10/9, and u = 4/3 everywhere.

parameters: {productivity: 0.2, depreciation: 0.1}

controls: [u]

dynamics:
  k: u - 1 - depreciation*k

cost: (u^2 - 1)/2 - productivity*k

grid:
  k: {range: [0, 5], edge: constrain}    # only controls that keep k inside are allowed

discount: 0.05

simulation:
  initial_states: [[0.5], [4.5]]
  horizon: 100
