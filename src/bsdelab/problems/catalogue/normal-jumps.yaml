description: Normal jumps at a finite rate, under a driver that is nonlinear in z and in the jump of Y
T: 1
x0: 0
# a_k is the integral of 1 - cos(kJ) over the jumps, 2 (1 - exp(-0.08 k^2)).
parameters: {a1: 0.1537673072267285, a2: 0.5477019258526183}
diffusion: 0.7
jumps: {size: J, rate: 2, density: norm.pdf(J/0.4)/0.4}
driver: >-
  (0.7^2/2 + a1)*y - cos(x + t) + sin(z) - sin(0.7*cos(x + t))
  + integral(U^2) - a1 - (a2/2 - a1)*cos(2*(x + t))
solution: sin(x + t)
