description: A manufactured solution under a rotating drift and a variable diffusion
T: 1
x0: [0.3, 0.2]
drift: [-x2/2, x1/2]
diffusion:
  - [1, 0]
  - [sin(x1)/4, 3/4]
driver: y*z1
solution: sin(t + x1)*cos(x2)
manufactured: true
