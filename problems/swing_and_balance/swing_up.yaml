# A pendulum swings up and ends where balance.yaml can take over. theta is 0 hanging down.
name: swing_up
states: [theta, omega]
inputs: [tau]
disturbances: [w]
parameters: {m: 0.8, l: 0.6, damping: 0.1, g: 9.81, push: 0.03}
uncertain: {m: [0.79, 0.81]}
dynamics:
  theta: omega
  omega: (tau + push*w - damping*omega - m*g*l*sin(theta))/(m*l**2)
angles: [theta]
controller:
  period: 0.005
  delay: 0.002
  noise: {theta: 0.1*deg, omega: 0.02}
constraints:
  - abs(tau) <= 3
trajectory: {file: swing_up.csv}
funnel:
  exit: {entry_of: balance.h5}
