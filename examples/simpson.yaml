# Simpson's rule over two steps in Y, and the midpoint rule in Z: order 3 (4 in Y, 3 in Z).
a: [0, 1]
b: [1/3, 4/3, 1/3]
alpha: [0, 1]
beta: [2, 0]
