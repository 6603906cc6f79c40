# A ring of eight inverted pendula, coupled by stiffening springs, with weak motors
# Sixteen states are solved without a grid, which needs: pip install 'hjbpi[gridless]'
parameters: {n: 8, torque: 0.6}
indices:
  i: {range: [1, n], periodic: true}
controls: [u_i]
definitions:
  spring_i: 0.2*(angle_(i+1) - angle_i) + 0.3*(angle_(i+1) - angle_i)^3
dynamics:
  angle_i: rate_i
  rate_i: sin(angle_i) - 0.1*rate_i + spring_i - spring_(i-1) + u_i
cost: sum(angle_i^2 + rate_i^2 + 0.2*u_i^2)
constraints:
  box: {u_i: [-torque, torque]}
discount: 0
grid:                                # where the starts lie
  angle_i: {range: [-1, 1]}
  rate_i: {range: [-0.5, 0.5]}
simulation:
  initial_states:
    - {angle_i: 0.3 + 0.65*sin(2*pi*i/n), rate_i: 0.25*sin(2*pi*i/n)}
    - {angle_i: 0.8*cos(pi*i)}
  horizon: 30
  compare: [lqr]
