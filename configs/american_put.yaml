# An American put on a stock of Black and Scholes: its price, and when to exercise.
parameters: {K: 40, r: 0.06, sigma: 0.2, T: 1}
definitions:
  payoff: max(K - S, 0)
dynamics: {S: r*S}
noise: {S: sigma*S}
stopping: {reward: payoff}
final: {time: T, reward: payoff}
discount: r
grid:
  S: {range: [0, 100]}
simulation:
  initial_states: [[36], [40], [44]]
  paths: 10000
