description: The logistic equation along the diagonal of the plane
T: 1
x0: [0, 0]
driver: -(z1 + z2)/sqrt(2)*(3/4 - y)
solution: 1/(1 + exp(-(x1 + x2)/sqrt(2) - t/4))
