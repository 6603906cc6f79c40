# An American put on a stock that may crash, and that pays a dividend.
parameters: {K: 100, r: 0.05, sigma: 0.15, rate: 0.1, m: -0.9, s: 0.45}
definitions:
  payoff: max(K - S, 0)
dynamics: {S: (r - rate*(exp(m + s^2/2) - 1))*S}
noise: {S: sigma*S}
shocks:
  z: {normal: {mean: m, sd: s}}
jumps:
  - {rate: rate, to: {S: S*exp(z)}}
  - {at: 0.25, to: {S: 0.98*S}}
stopping: {reward: payoff}
final: {time: 0.5, reward: payoff}
discount: r
grid:
  S: {range: [40, 200], points: 161, uniform_in: log(S)}
simulation:
  initial_states: [[90], [100]]
  paths: 2000
