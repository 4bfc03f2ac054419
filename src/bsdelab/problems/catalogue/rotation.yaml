description: A system of two unknowns that turn on the unit circle
T: 1
x0: 0
system:
  first:
    driver: (first^2 + second^2)*(first/2 - second)
    solution: sin(x + t)
  second:
    driver: (first^2 + second^2)*(first + second/2)
    solution: cos(x + t)
