# An unstable plant whose actuator fails, the sooner the harder it is driven, and is then repaired.

parameters: {growth: 0.3, wear: 0.2, repair: 2}

controls: [u]

dynamics:
  x: growth*tanh(x) + works*u

noise:
  x: 0.3

switching:
  works:
    values: [0, 1]
    rates:
      - [0, repair]               # from 0
      - [wear*(1 + u^2), 0]       # from 1

cost: x^2 + 0.1*u^2

constraints:
  box: {u: [-3, 3]}

grid:
  x: {range: [-4, 4]}

discount: 0.2

simulation:
  initial_states: [[1, 1], [1, 0]]
  horizon: 30
