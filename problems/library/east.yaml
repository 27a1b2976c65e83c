# The lower straight of an oval track, from (0, 0) to (32, 0).
name: east
states: [x, y, heading, v]
inputs: [a, steer]
disturbances: [w_slip, w_drag]
parameters: {wheelbase: 2.7, slip: 1*deg, drag: 0.2}
definitions:
  course: heading + slip*w_slip
dynamics:
  x: v*cos(course)
  y: v*sin(course)
  heading: v*tan(steer)/wheelbase
  v: a + drag*w_drag
angles: [heading]
trajectory: {file: east.csv}
constraints:
  - abs(a) <= 3
  - abs(steer) <= 30*deg
funnel:
  max: {x: 1.5, y: 1.5, heading: 15*deg, v: 1.5}
  # The same in every manoeuvre, so that each may follow any that ends where it starts.
  entry: {x: 0.5, y: 0.5, heading: 4*deg, v: 0.5}
  exit: {x: 0.45, y: 0.45, heading: 3.6*deg, v: 0.45}
