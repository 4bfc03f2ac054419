description: A travelling wave of two competing species
T: 1
x0: 0
system:
  first:
    driver: y*(1 - y - second)
    solution: 1/(1 + exp(-x - (T - t)/2))
  second:
    driver: 3*y*(1 - 2*first - y)
    solution: (1 - 1/(1 + exp(-x - (T - t)/2)))^2
