# Swing a pendulum up with a motor too weak to lift it directly.
#
# theta = 0 is upright. The optimal control first swings back to gather energy, which clipped LQR
# does not do. V has ridges, where two ways up cost the same.

parameters: {friction: 0.1, torque: 0.5}

controls: [u]

dynamics:
  theta: omega
  omega: sin(theta) - friction*omega + u

cost: 2*(1 - cos(theta)) + 0.1*omega^2 + 0.5*u^2

constraints:
  box: {u: [-torque, torque]}

# The hanging state lies on a ridge, where V converges slowly. Elsewhere a far coarser grid would do.
grid:
  theta: {range: [-pi, pi], edge: periodic}    # pi is the same node as -pi
  omega: {range: [-2.5, 2.5]}

discount: 0.05

solver:
  accuracy: 0.02

simulation:
  initial_states: [[pi, 0], [-1.1, 1.4]]                    # the first hangs at rest
  horizon: 30
  compare: [lqr, uncontrolled]
