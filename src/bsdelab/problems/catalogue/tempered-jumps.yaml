description: Jumps of infinite activity, under a driver that is nonlinear in z and in the jump of Y
T: 1
x0: 0
# a_k is the integral of 1 - cos(kJ) over the jumps, 2 k atan(k/10) - 10 log(1 + k^2/100).
parameters: {a1: 0.09983399645064324, a2: 0.39737510786671015}
diffusion: 0.7
jumps: {size: J, density: exp(-10*abs(J))/J^2}
driver: >-
  (0.7^2/2 + a1)*y - cos(x + t) + sin(z) - sin(0.7*cos(x + t))
  + integral(U^2) - a1 - (a2/2 - a1)*cos(2*(x + t))
solution: sin(x + t)
