# A drone flies a slalom through two gates, in wind, at 200 Hz. It commands thrust and body rates.
name: drone
states: [x, y, z, vx, vy, vz, qw, qx, qy, qz]
inputs: [thrust, p, q, r]
disturbances: {wind: [wx, wy]}
quaternions: {att: [qw, qx, qy, qz]}
parameters: {m: 0.8, g: [0, 0, -9.81], gust: 0.2}
uncertain: {m: [0.79, 0.81]}
definitions:
  vector: [qx, qy, qz]
  rates: [p, q, r]
  up: [2*(qx*qz + qw*qy), 2*(qy*qz - qw*qx), 1 - 2*(qx**2 + qy**2)]
dynamics:
  x, y, z: [vx, vy, vz]
  vx, vy, vz: up*thrust/m + g + gust*[wx, wy, 0]
  qw: -dot(vector, rates)/2
  qx, qy, qz: (qw*rates + cross(vector, rates))/2
trajectory: {file: drone.csv}
controller:
  period: 0.005
  delay: 0.002
  noise: {x: 0.002, y: 0.002, z: 0.002, vx: 0.01, vy: 0.01, vz: 0.01, att: 0.1*deg}
constraints:
  - 1 <= thrust <= 16
  - abs(rates) <= 5
  - z >= 0
funnel:
  gates:
    - {at: 1.5, max: {y: 0.4, z: 0.4}}
    - {at: 2.5, max: {y: 0.4, z: 0.4}}
  exit: {x: 0.4, y: 0.4, z: 0.4, vx: 0.8, vy: 0.8, vz: 0.8, att: 20*deg}
