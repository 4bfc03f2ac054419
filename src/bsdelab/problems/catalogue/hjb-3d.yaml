description: The Hamilton–Jacobi–Bellman equation of E, Han and Jentzen, in three dimensions
T: 1
x0: [0, 0, 0]
diffusion: sqrt(2)
driver: -(z1^2 + z2^2 + z3^2)/2
terminal: ln((1 + x1^2 + x2^2 + x3^2)/2)
reference: {Y0: 0.788868438528, uncertainty: 5e-13, source: computed from -ln E exp(-g)}
