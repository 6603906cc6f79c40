# Balance a pole on a cart with a bounded force, and bring the cart back to the middle.
#
# The pole is a point mass on a light rod, and theta is its angle from upright. `definitions` names
# the parts that the two accelerations share.

parameters: {cart_mass: 1, pole_mass: 0.2, length: 1, g: 9.81, strongest: 10}

controls: [force]

definitions:
  inertia: cart_mass + pole_mass*sin(theta)^2
  acceleration: (force + pole_mass*sin(theta)*(length*omega^2 - g*cos(theta)))/inertia

dynamics:
  x: v
  v: acceleration
  theta: omega
  omega: (g*sin(theta) - acceleration*cos(theta))/length

cost: x^2 + v^2 + 10*theta^2 + omega^2 + 0.1*force^2

constraints:
  box: {force: [-strongest, strongest]}

# Four states leave few points for each, so the box is only as wide as the paths below need.
grid:
  x: {range: [-1.5, 1.5]}
  v: {range: [-1.5, 1.5]}
  theta: {range: [-0.25, 0.25]}
  omega: {range: [-0.8, 0.8]}

discount: 0.05

solver:
  accuracy: 0.01

simulation:
  initial_states: [[0.5, 0, 0.15, 0], [-1, 0, 0, 0]]
  compare: [lqr]
