description: A fully coupled equation, with y and z in the drift and in the diffusion
T: 1
x0: 1
drift: -sin(t + x)*cos(t + x)*(y^2 + z)/2
diffusion: cos(t + x)*(y*sin(t + x) + z + 1)/2
driver: y*z - cos(t + x)
solution: sin(t + x)
