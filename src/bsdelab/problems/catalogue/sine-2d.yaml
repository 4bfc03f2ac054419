description: A plane wave under a linear driver
T: 1
x0: [0, 0]
driver: y - z1/2 - z2/2
solution: sin(t + x1 + x2)
