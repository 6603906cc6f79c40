# The Allen-Cahn equation on 32 cells, held at its unstable zero by one control on part of the interval
# It is solved without a grid in the states, which needs: pip install 'hjbpi[gridless]'
parameters: {n: 32, viscosity: 0.2, h: 2/n}
indices: {i: [1, n], k: [0, 4]}
controls: [u]
definitions:
  y_0: y_1                           # no flux through the ends of [-1, 1]
  y_(n+1): y_n
dynamics:
  y_i: viscosity*(y_(i-1) - 2*y_i + y_(i+1))/h^2 + y_i - y_i^3 + (u if 0.5 < (i - 0.5)*h < 0.8 else 0)
cost: h*sum(y_i^2) + 0.1*u^2
constraints:
  box: {u: [-3, 3]}
discount: 0
grid:
  y_i: {range: [-3, 3]}
shocks:
  a_k: {uniform: [-1.5, 1.5]}
solver:
  sample:                            # smooth starts: a few cosine modes
    y_i: sum(a_k*cos(k*pi*(i - 0.5)/n)/(k + 1))
simulation:
  initial_states:
    - {y_i: 1 + 0.5*cos(2*pi*(i - 0.5)/n)}
  horizon: 25
  compare: [lqr, uncontrolled]
