description: A travelling sine that pulls y towards it at a rate of 1000
T: 1
x0: 0
parameters: {lambda: 1000}
driver: -lambda*(y - sin(t + x)) - cos(t + x) + sin(t + x)/2
solution: sin(t + x)
