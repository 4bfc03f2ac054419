description: The logistic solution under an Ornstein–Uhlenbeck process; the operators do not commute
T: 1
x0: 0.5
parameters: {kappa: 1}
drift: -kappa*x
driver: -z*(3/4 - y) + kappa*x*z
solution: 1/(1 + exp(-x - t/4))
