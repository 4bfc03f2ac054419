description: The travelling sine, along the diagonal of ten dimensions
T: 1
dimension: 10
x0: 0
driver: y*sum(z)/sqrt(d) - sum(z)/sqrt(d) + 5*y/2 - sin(t + sum(x)/sqrt(d))*cos(t + sum(x)/sqrt(d)) - 2*sin(t + sum(x)/sqrt(d))
solution: sin(t + sum(x)/sqrt(d))
