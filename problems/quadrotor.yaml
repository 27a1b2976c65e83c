# A quadrotor flies from one hover to another, climbing and turning on the way.
name: quadrotor
states: [x, y, z, vx, vy, vz, roll, pitch, yaw, p, q, r]
inputs: [thrust, Mx, My, Mz]
parameters:
  m: 1.2
  g: [0, 0, -9.81]
  J: [[0.012, 0, 0], [0, 0.012, 0], [0, 0, 0.022]]
definitions:
  Omega: [p, q, r]
  up:
    - cos(roll)*sin(pitch)*cos(yaw) + sin(roll)*sin(yaw)
    - cos(roll)*sin(pitch)*sin(yaw) - sin(roll)*cos(yaw)
    - cos(roll)*cos(pitch)
  euler_rates:
    - [1, sin(roll)*tan(pitch), cos(roll)*tan(pitch)]
    - [0, cos(roll), -sin(roll)]
    - [0, sin(roll)/cos(pitch), cos(roll)/cos(pitch)]
dynamics:
  x, y, z: [vx, vy, vz]
  vx, vy, vz: up*thrust/m + g
  roll, pitch, yaw: euler_rates @ Omega
  p, q, r: inv(J) @ ([Mx, My, Mz] - cross(Omega, J @ Omega))
angles: [yaw]
trajectory: {file: quadrotor.csv}
controller:  # 500 Hz, with motion capture and a gyroscope
  period: 0.002
  delay: 0.001
  noise: {x: 0.001, y: 0.001, z: 0.001, vx: 0.005, vy: 0.005, vz: 0.005,
          roll: 0.1*deg, pitch: 0.1*deg, yaw: 0.1*deg, p: 0.005, q: 0.005, r: 0.005}
constraints:
  - 2 <= thrust <= 22
  - abs(Mx) <= 0.5
  - abs(My) <= 0.5
  - abs(Mz) <= 0.2
  - z >= 0
  - abs(roll) <= 35*deg
  - abs(pitch) <= 35*deg
funnel:
  exit: {x: 0.2, y: 0.2, z: 0.2, vx: 0.3, vy: 0.3, vz: 0.3,
         roll: 5*deg, pitch: 5*deg, yaw: 5*deg, p: 0.5, q: 0.5, r: 0.5}
