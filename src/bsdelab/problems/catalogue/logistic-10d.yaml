description: The logistic wave, along the diagonal of ten dimensions
T: 1
dimension: 10
x0: 0
driver: -sum(z)/sqrt(d)*(3/4 - y)
solution: 1/(1 + exp(-sum(x)/sqrt(d) - t/4))
