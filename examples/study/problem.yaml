# dX = drift dt + diffusion dW from x0, and -dY = driver dt - Z dW with Y = terminal at T.
# z stands for Z, which includes the diffusion: Z = diffusion * du/dx where Y = u(t, X).
name: wave
T: 1
x0: 0.25
parameters: {c: 1}
drift: 0
diffusion: 1
driver: y/2 - c*z + (y^2 + z^2 - 1)/4
terminal: sin(x + c*T)
# Optional. It is checked against the equation, and gives the global errors E_Y and E_Z.
solution: sin(x + c*t)
