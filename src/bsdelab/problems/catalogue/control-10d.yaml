description: A quadratic driver whose solution varies along all ten axes, and has no finite rank
T: 1
dimension: 10
x0: 0.3
driver: -sum(z^2)/2
solution: -log(1 + exp(sum(log(cosh(x/d^0.25))) - t*sqrt(d)/2))
