description: A European call in the Heston model; x1 is the price and x2 its variance
T: 1
x0: [100, 0.0225]
parameters: {r: 0.03, kappa: 2, theta: 0.0225, xi: 0.25, rho: -0.5, strike: 100}
drift: [r*x1, kappa*(theta - x2)]
diffusion:
  - [sqrt(x2)*x1, 0]
  - [xi*rho*sqrt(x2), xi*sqrt(1 - rho^2)*sqrt(x2)]
driver: -r*y
terminal: max(x1 - strike, 0)
reference: {Y0: 7.379832496149447, uncertainty: 1e-10, source: BENCHOP}
