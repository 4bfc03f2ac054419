description: A put that may also be exercised halfway
T: 1
x0: 100
parameters: {r: 0.05, sigma: 0.2, strike: 100}
drift: r*x
diffusion: sigma*x
driver: -r*y
terminal: max(strike - x, 0)
events:
  - {at: T/2, y: "max(y, strike - x)"}
reference: {Y0: 5.838709602626, uncertainty: 1e-12, source: computed twice by quadrature}
