# Simpson's rule for Y and the midpoint rule for Z. `bsdelab scheme scheme.yaml` shows its order.
name: simpson
a: [0, 1]           # weights of Y in Y, at the lags 1 to r
b: [1/3, 4/3, 1/3]  # weights of h*f in Y, at the lags 0 to r
alpha: [0, 1]       # weights of Y in Z, at the lags 1 to r
beta: [2, 0]        # weights of h*f in Z, at the lags 1 to r
