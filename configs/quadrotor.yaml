# A quadrotor that returns to hover, with little thrust to spare
# Twelve states are solved without a grid, which needs: pip install 'hjbpi[gridless]'
parameters: {g: 9.81, arm: 6, twist: 0.8, gyro: 0.8}
indices: {i: [1, 4]}
controls: [u_i]                      # each rotor's thrust for a unit mass, less its share of the weight
definitions:
  lift: g + sum(u_i)
  turn: q*sin(roll) + r*cos(roll)
dynamics:
  x: vx
  y: vy
  z: vz
  vx: lift*(cos(roll)*sin(pitch)*cos(yaw) + sin(roll)*sin(yaw))
  vy: lift*(cos(roll)*sin(pitch)*sin(yaw) - sin(roll)*cos(yaw))
  vz: lift*cos(roll)*cos(pitch) - g
  roll: p + turn*tan(pitch)
  pitch: q*cos(roll) - r*sin(roll)
  yaw: turn/cos(pitch)
  p: arm*(u_2 - u_4) - gyro*q*r
  q: arm*(u_3 - u_1) + gyro*p*r
  r: twist*(u_1 - u_2 + u_3 - u_4)
cost: >-
  4*(x^2 + y^2 + z^2) + vx^2 + vy^2 + vz^2 + roll^2 + pitch^2 + yaw^2
  + 0.1*(p^2 + q^2 + r^2) + 0.3*sum(u_i^2)
constraints:
  box: {u_i: [-1.5, 0.7]}
discount: 0
grid:                                # where the starts lie
  x: &place {range: [-2, 2]}
  y: *place
  z: *place
  vx: &unit {range: [-1, 1]}
  vy: *unit
  vz: *unit
  roll: &tilt {range: [-0.5, 0.5]}
  pitch: *tilt
  yaw: *unit
  p: *unit
  q: *unit
  r: *unit
simulation:
  initial_states:
    - {x: 1.5, y: -1.5, z: -1, roll: 0.3, yaw: 0.5}
  horizon: 8
  compare: [lqr]
