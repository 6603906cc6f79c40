# A spring of varying stiffness follows a sine wave, over a finite horizon.
parameters: {omega: 1.5, ripple: 0.5, r: 0.05, umax: 2, T: 6}
controls: [u]
constraints:
  box: {u: [-umax, umax]}
definitions:
  miss: x - sin(omega*t)
dynamics:
  x: v
  v: -(1 + ripple*cos(2*t))*x + u
cost: miss^2 + r*u^2
final: {time: T, cost: miss^2}
grid:
  x: {range: [-4, 4]}
  v: {range: [-4, 4]}
solver:
  accuracy: 0.01
simulation:
  initial_states: [[0, 0], [-1, 0.5], [1, -1]]
  compare: [uncontrolled]
