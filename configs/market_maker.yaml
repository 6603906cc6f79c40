# A market maker sets quotes, and an order arrives less often the further they are from the price.
parameters: {A: 10, k: 1.5, risk: 0.2, most: 5}
controls: [bid, ask]  # the distances of the quotes from the price
switching:
  q: {values: {from: -most, to: most}}  # the inventory
jumps:
  - {rate: A*exp(-k*bid)*(q < most), to: {q: q + 1}, reward: bid}
  - {rate: A*exp(-k*ask)*(q > -most), to: {q: q - 1}, reward: ask}
reward: -risk*q^2
final: {time: 1, reward: -0.05*q^2}
simulation:
  initial_states: [[0], [4]]
  paths: 400
