# Air3d of Mitchell, Bayen and Tomlin (2005). Where V > 0, the pursuer can force a collision by the time T.
parameters: {speed: 5, turn: 1, radius: 5, T: 2.8}
definitions:
  intrusion: radius - sqrt(x^2 + y^2)
controls: [u]  # the evader's rate of turn
constraints:
  box: {u: [-turn, turn]}
adversary:
  controls: [d]  # the pursuer's
  constraints:
    box: {d: [-turn, turn]}
  stopping: {cost: intrusion}
dynamics:  # of the pursuer, as the evader sees it
  x: -speed + speed*cos(psi) + u*y
  y: speed*sin(psi) - u*x
  psi: d - u
final: {time: T, cost: intrusion}
equilibrium: [0, 0, pi]  # where the plots cut
grid:
  x: {range: [-8, 20]}
  y: {range: [-12, 12]}
  psi: {range: [0, 2*pi], edge: periodic}
solver:
  accuracy: 0.05
simulation:
  initial_states: [[9.71, -2.33, 2.33], [8.88, -4.25, 3.7]]
  compare: [undisturbed]
