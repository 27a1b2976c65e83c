# The pendulum balances upright for ever. Compute this first: swing_up.yaml ends inside it.
name: balance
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
  - abs(omega) <= 3
trajectory: {at: {theta: pi}}
