description: The logistic equation along the diagonal of space
T: 1
x0: [0, 0, 0]
driver: -(z1 + z2 + z3)/sqrt(3)*(3/4 - y)
solution: 1/(1 + exp(-(x1 + x2 + x3)/sqrt(3) - t/4))
