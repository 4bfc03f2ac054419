description: The test equation of Chassagneux's paper
T: 1
x0: 0
driver: -z*(3/4 - y)
solution: 1/(1 + exp(-x - t/4))
