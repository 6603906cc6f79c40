# Drive a Dubins car round an obstacle to a target in the least time.
#
# The car moves at constant speed, and can only steer. V is the time to the target. It is
# infinite where the car can no longer miss the obstacle.

parameters: {speed: 1, turning_radius: 0.5}

controls: [u]                     # the rate of turn

dynamics:
  x: speed*cos(theta)
  y: speed*sin(theta)
  theta: u

cost: 1

constraints:
  box: {u: [-speed/turning_radius, speed/turning_radius]}

exits:
  - {where: (x - 1.5)^2 + y^2 <= 0.3^2, cost: 0}    # the target
  - {where: x^2 + y^2 <= 0.5^2, cost: .inf}         # the obstacle

# V has a ridge where going left and right of the obstacle take equally long. A start near it needs
# a much finer grid, and one beyond the target a wider box to turn in.
grid:
  x: {range: [-2.5, 2]}
  y: {range: [-2, 2]}
  theta: {range: [-pi, pi], edge: periodic}

discount: 0

solver:
  accuracy: 0.05

simulation:
  initial_states: [[-2, 0.1, 0], [-1.5, -1.5, pi/2], [-1, 1, pi]]
  horizon: 10
