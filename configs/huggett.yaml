# Huggett's household, which saves against an income that comes and goes, and may borrow only so much.
#
# The numbers are those of Achdou, Han, Lasry, Lions and Moll (2022). Try `hjbpi density`.

parameters: {gamma: 2, rho: 0.05, r: 0.03, low: 0.1, high: 0.2, limit: -0.15}

controls: [c]                     # consumption

dynamics:
  a: z + r*a - c                  # wealth

switching:
  z: {values: [low, high], rates: [[0, 1.2], [1.2, 0]]}   # income

reward: c^(1 - gamma)/(1 - gamma)

constraints:
  box: {c: [0, null]}

# V has a square-root term at the borrowing limit, so the nodes crowd there.
# The stationary law needs more points than V does, so they are given.
grid:
  a: {range: [limit, 2], points: 301, edge: constrain, uniform_in: sqrt(a - limit + 1e-4)}

discount: rho

simulation:
  initial_states: [[0, low], [0, high]]
  horizon: 150
  paths: 200
