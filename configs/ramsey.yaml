# Ramsey's growth model: consume now, or invest for later?
#
# The utility's curvature equals the capital share, which gives a closed form:
# c = k*(rho + (1 - alpha)*delta)/alpha, or 0.2833 k.

parameters: {alpha: 0.3, gamma: alpha, delta: 0.05, rho: 0.05}

controls: [c]

dynamics:
  k: k^alpha - delta*k - c

reward: c^(1 - gamma)/(1 - gamma)    # maximised, so V is the utility to come

constraints:
  box: {c: [0, null]}

grid:
  k: {range: [0.1, 10], edge: constrain}

discount: rho

simulation:
  initial_states: [[0.5], [9]]
  horizon: 150
