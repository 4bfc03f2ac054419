description: The logistic solution under a diffusion that depends on x; the operators do not commute
T: 1
x0: 0.5
drift: cos(x)/4
diffusion: 1 + sin(x)/3
driver: y*z - y/2
solution: 1/(1 + exp(-x - t/4))
manufactured: true
