# A battery trades on a day of hourly prices, and must end at least half full.
# The prices are made up. Put your own in the file, or name another.
parameters:
  capacity: 10   # kWh
  top: 3         # kW, in or out
  eta: 0.95      # each way
  wear: 0.002    # € an hour, for each kW squared
tables:
  price: {file: battery_prices.csv, inputs: [time], output: price, unit: hour, interpolation: previous}
controls: [power]   # from the grid
constraints:
  box: {power: [-top, top]}
definitions:
  tariff: price(t)
  spending: tariff*power
dynamics:
  charge: eta*power if power > 0 else power/eta
cost: spending + wear*power^2
final: {time: 24, cost: 0 if charge >= capacity/2 else .inf}
grid:
  charge: {range: [0, capacity], edge: constrain}
solver:
  accuracy: 0.02
simulation:
  initial_states: [[2], [8]]
