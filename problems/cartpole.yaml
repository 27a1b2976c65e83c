# A cart on a short rail swings its pole up. theta is 0 upright, and the pole's mass is at its tip.
name: cartpole
states: [x, theta, v, omega]
inputs: [F]
parameters: {M: 1, m: 0.2, l: 0.5, g: 9.81}
definitions:
  acceleration: (F + m*sin(theta)*(l*omega**2 - g*cos(theta)))/(M + m*sin(theta)**2)
dynamics:
  x: v
  theta: omega
  v: acceleration
  omega: (g*sin(theta) - acceleration*cos(theta))/l
angles: [theta]
trajectory: {file: cartpole.csv}
controller:  # 500 Hz, with two encoders
  period: 0.002
  delay: 0.001
  noise: {x: 0.0002, theta: 0.05*deg, v: 0.005, omega: 0.01}
constraints:
  - abs(F) <= 20
  - abs(x) <= 1.5
funnel:
  exit: {x: 0.3, theta: 10*deg, v: 0.8, omega: 0.8}
