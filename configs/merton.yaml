# Merton's portfolio: how much wealth to consume, and what share to hold in a risky asset.
#
# The share scales the noise. In closed form it is (mu - r)/(gamma*sigma^2) = 0.625,
# with c = 0.0478 w and V = -437.4/w.

parameters: {r: 0.03, mu: 0.08, sigma: 0.2, gamma: 2}

controls: [c, share]

dynamics:
  w: (r + share*(mu - r))*w - c

noise:
  w: sigma*share*w

reward: c^(1 - gamma)/(1 - gamma)    # minus infinity at c = 0

constraints:
  box: {c: [0, null]}                # the share is free

grid:
  w: {range: [0.001, 500], uniform_in: log(w)}

discount: 0.05

solver:
  accuracy: 0.0002                # the share in the risky asset needs more than V does

simulation:
  initial_states: [[1], [5]]
  horizon: 150
  paths: 400
