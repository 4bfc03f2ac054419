description: The Allen–Cahn equation of E, Han and Jentzen, in 100 dimensions
T: 0.3
dimension: 100
x0: 0
diffusion: sqrt(2)
driver: y - y^3
terminal: 1/(2 + 0.4*sum(x^2))
reference: {Y0: 0.05278136, uncertainty: 2e-8, source: "computed two ways; E, Han and Jentzen give 0.052802"}
