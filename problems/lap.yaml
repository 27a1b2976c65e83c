# A small car laps an island inside four walls, for ever, with an uncertain slip and drag.
name: lap
states: [x, y, heading, v]
inputs: [a, steer]
disturbances: [w_slip, w_drag]
parameters: {wheelbase: 0.33, slip: 0.5*deg, drag: 0.1}
definitions:
  course: heading + slip*w_slip
dynamics:
  x: v*cos(course)
  y: v*sin(course)
  heading: v*tan(steer)/wheelbase
  v: a + drag*w_drag
angles: [heading]
trajectory: {file: lap.csv}
controller:
  period: 0.01
  delay: 0.005
  noise: {x: 0.005, y: 0.005, heading: 0.2*deg, v: 0.01}
constraints:
  - abs(a) <= 3
  - abs(steer) <= 25*deg
  - abs(x) <= 4.5
  - abs(y) <= 3
obstacles:
  - {name: island, states: [x, y], center: [0, 0], half_sizes: [2, 0.7], clearance: 0.15}
funnel:
  repeat: true
