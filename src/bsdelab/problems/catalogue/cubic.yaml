description: A cubic reaction with a travelling front
T: 1
x0: 0
driver: -y^3 + 5*y^2/2 - 3*y/2
solution: 1/(1 + exp(-x - t))
