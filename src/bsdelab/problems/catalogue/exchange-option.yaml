description: The right to exchange one of two correlated assets for the other
T: 1
x0: [100, 100]
parameters: {r: 0.03, sigma1: 0.15, sigma2: 0.15, rho: 0.5}
drift: [r*x1, r*x2]
diffusion:
  - [sigma1*x1, 0]
  - [sigma2*rho*x2, sigma2*sqrt(1 - rho^2)*x2]
driver: -r*y
terminal: max(x1 - x2, 0)
reference: {Y0: 5.978528810578943, uncertainty: 5e-14, source: BENCHOP}
