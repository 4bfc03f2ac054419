# The weight theta on the implicit end of the step. 1/2 gives Crank-Nicolson, and only it has order 2.
parameters: {theta: 1/2}
a: [1]
b: [theta, 1 - theta]
alpha: [1]
beta: [1]
