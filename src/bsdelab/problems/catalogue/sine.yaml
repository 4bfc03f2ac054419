description: A travelling sine, with a driver in t, x, y and z
T: 1
x0: 0
driver: y*z - z + 5*y/2 - sin(t + x)*cos(t + x) - 2*sin(t + x)
solution: sin(t + x)
