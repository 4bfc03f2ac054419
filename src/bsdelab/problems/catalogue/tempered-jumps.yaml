description: CGMY's jumps, of infinite activity, under a driver that is nonlinear in z and in the jump of Y
T: 1
x0: 0
diffusion: 0.7
jumps: {size: J, density: '0.5*exp(8*min(J, 0) - 12*max(J, 0))/abs(J)^2.2'}
driver: -y + sin(z) + integral(exp(-U) - 1 + U)
solution: sin(x + t)
manufactured: true
