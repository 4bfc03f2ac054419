description: The Hamilton–Jacobi–Bellman equation of E, Han and Jentzen, in one dimension
T: 1
x0: 0
diffusion: sqrt(2)
driver: -z^2/2
terminal: ln((1 + x^2)/2)
reference: {Y0: -0.087353813088, uncertainty: 5e-13, source: computed from -ln E exp(-g)}
