description: The Allen–Cahn equation of E, Han and Jentzen, in one dimension
T: 0.3
x0: 0
diffusion: sqrt(2)
driver: y - y^3
terminal: 1/(2 + 0.4*x^2)
reference: {Y0: 0.566471639, uncertainty: 5e-10, source: "computed, not published"}
