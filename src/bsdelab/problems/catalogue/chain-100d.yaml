description: A quadratic driver on a chain of 100 neighbours
T: 1
dimension: 100
x0: 0
driver: -sum(z^2)/2
terminal: 0.15*sum(sin(x[k] - x[k + 1]/2 + 1), k, 1, d - 1)
reference: {Y0: 6.3652880718, uncertainty: 5e-11, source: computed from -ln E exp(-g) with a transfer matrix}
