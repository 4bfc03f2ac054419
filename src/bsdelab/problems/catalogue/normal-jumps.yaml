description: Normal jumps at a finite rate, under a driver that is nonlinear in z and in the jump of Y
T: 1
x0: 0
diffusion: 0.7
jumps: {size: J, rate: 2, density: norm.pdf((J + 0.2)/0.3)/0.3}
driver: -y + sin(z) + integral(exp(-U) - 1 + U)
solution: sin(x + t)
manufactured: true
