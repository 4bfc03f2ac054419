description: The travelling wave of Fisher's equation, along the diagonal of 100 dimensions
T: 1
dimension: 100
x0: 0
driver: y*(1 - y)
solution: (1 + exp(sum(x)/sqrt(3*d) - 5*(T - t)/6))^-2
