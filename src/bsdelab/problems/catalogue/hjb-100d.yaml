description: The Hamilton–Jacobi–Bellman equation of E, Han and Jentzen, in 100 dimensions
T: 1
dimension: 100
x0: 0
diffusion: sqrt(2)
driver: -sum(z^2)/2
terminal: ln((1 + sum(x^2))/2)
reference: {Y0: 4.590161724605, uncertainty: 5e-13, source: computed from -ln E exp(-g)}
