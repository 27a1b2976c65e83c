# The 6-DoF powered descent of Kim and Açıkmeşe (arXiv 2402.15629). They give no inertia,
# thrust arm, largest funnel or trajectory: those are ours, so their cost is not comparable.
name: rocket
states: [rx, ry, rz, vx, vy, vz, phi, theta, psi, p, q, r]
inputs: [Fx, Fy, Fz, Tx, Ty, Tz]
parameters:
  m: 2
  g: [0, 0, -1.625]
  J: [[0.3, 0, 0], [0, 0.3, 0], [0, 0, 0.1]]
  arm: [0, 0, -0.25]
definitions:
  F: [Fx, Fy, Fz]
  T: [Tx, Ty, Tz]
  Omega: [p, q, r]
  roll: [[1, 0, 0], [0, cos(phi), -sin(phi)], [0, sin(phi), cos(phi)]]
  pitch: [[cos(theta), 0, sin(theta)], [0, 1, 0], [-sin(theta), 0, cos(theta)]]
  yaw: [[cos(psi), -sin(psi), 0], [sin(psi), cos(psi), 0], [0, 0, 1]]
  euler_rates:
    - [1, sin(phi)*tan(theta), cos(phi)*tan(theta)]
    - [0, cos(phi), -sin(phi)]
    - [0, sin(phi)/cos(theta), cos(phi)/cos(theta)]
dynamics:
  rx, ry, rz: [vx, vy, vz]
  vx, vy, vz: yaw @ pitch @ roll @ F / m + g
  phi, theta, psi: euler_rates @ Omega
  p, q, r: inv(J) @ (T + cross(arm, F) - cross(Omega, J @ Omega))
trajectory: {file: rocket.csv}
constraints:
  - abs(rx) <= 8
  - abs(ry) <= 8
  - abs(rz) <= 8
  - abs(vx) <= 2
  - abs(vy) <= 2
  - abs(vz) <= 2
  - abs(phi) <= 30*deg
  - abs(theta) <= 30*deg
  - abs(psi) <= 30*deg
  - abs(p) <= 45*deg
  - abs(q) <= 45*deg
  - abs(r) <= 45*deg
  - abs(Fx) <= 1.5
  - abs(Fy) <= 1.5
  - abs(Tx) <= 0.1
  - abs(Ty) <= 0.1
  - abs(Tz) <= 0.1
  - 0 <= Fz <= 5
funnel:
  objective: trace
  intervals: 5
  max: {rx: 4, ry: 4, rz: 4, vx: 1.5, vy: 1.5, vz: 1.5,
        phi: 20*deg, theta: 20*deg, psi: 20*deg, p: 30*deg, q: 30*deg, r: 30*deg}
