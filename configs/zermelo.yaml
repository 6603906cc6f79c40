# Zermelo's navigation: steer a boat across a river to a landing in the least time.
#
# The control is the heading, which enters through a sine and a cosine. The current is
# strongest in the middle of the river.

parameters: {speed: 1, current: 0.8}

controls: [heading]

dynamics:
  x: speed*cos(heading) + current*(1 - y^2)
  y: speed*sin(heading)

cost: 1

constraints:
  box: {heading: [-pi, pi]}

exits:
  - {where: hypot(x, y - 0.8) <= 0.15, cost: 0}

grid:
  x: {range: [-2.5, 2.5]}
  y: {range: [-1, 1], edge: constrain}    # the banks

discount: 0

simulation:
  initial_states: [[-2, -0.9], [0, -0.9], [2, -0.5]]
  horizon: 6
