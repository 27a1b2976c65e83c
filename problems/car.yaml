# A car swerves round a parked van and returns to its lane, with an uncertain slip and drag.
name: car
states: [x, y, heading, v, steer]
inputs: [a, rate]
disturbances: [w_slip, w_drag]
parameters: {wheelbase: 2.7, slip: 0.5*deg, drag: 0.2}
definitions:
  course: heading + slip*w_slip
dynamics:
  x: v*cos(course)
  y: v*sin(course)
  heading: v*tan(steer)/wheelbase
  v: a + drag*w_drag
  steer: rate
angles: [heading]
trajectory: {file: car.csv}
controller:  # 50 Hz and one tick late, with satellite and inertial navigation
  period: 0.02
  delay: 0.02
  noise: {x: 0.03, y: 0.03, heading: 0.1*deg, v: 0.03, steer: 0.05*deg}
constraints:
  - abs(a) <= 3
  - abs(rate) <= 0.6
  - abs(steer) <= 30*deg
  - -1.5 <= y <= 5
obstacles:
  - {states: [x, y], center: [30, -0.5], radii: [6, 2.5]}
funnel:
  exit: {x: 1.5, y: 0.5, heading: 5*deg, v: 1, steer: 5*deg}
