# A hybrid car shares half an hour's drive between engine and battery, on the least fuel.
# The drive cycle and the efficiency map are made up. The battery must end as full as it began.
parameters:
  mass: 1500       # kg
  rolling: 150     # N
  drag: 0.4        # N for each (m/s)^2
  capacity: 14400  # kJ
  loss: 0.004      # of the battery: kW for each kW squared
  heat: 43         # kJ in a gram of fuel
tables:
  speed: {file: hybrid_cycle.csv, inputs: [time], output: speed}
  acceleration: {file: hybrid_cycle.csv, inputs: [time], output: acceleration, interpolation: previous}
  efficiency: {file: hybrid_engine.csv, inputs: [speed, power], output: efficiency}   # a matrix
controls: [engine]   # kW
constraints:
  box: {engine: [0, 60]}
definitions:
  demand: (mass*acceleration(t) + rolling + drag*speed(t)^2)*speed(t)/1000   # kW, at the wheels
  battery: demand - engine
  fuel: engine/efficiency(speed(t), engine)/heat   # g/s
dynamics:
  charge: -(battery + loss*battery^2)/capacity
cost: fuel
final: {time: 1800, cost: 0 if charge >= 0.6 else .inf}
grid:
  charge: {range: [0.45, 0.75], points: 41, edge: [constrain, reflect]}   # when full, the brakes take the rest
simulation:
  initial_states: [[0.6]]
