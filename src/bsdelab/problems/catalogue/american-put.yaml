description: An American put in the Black–Scholes model
T: 1
x0: 100
parameters: {r: 0.03, sigma: 0.15, strike: 100}
drift: r*x
diffusion: sigma*x
driver: -r*y
terminal: max(strike - x, 0)
obstacle: max(strike - x, 0)
reference:
  Y0: 4.8206438
  uncertainty: 1e-7
  source: BENCHOP's problem; the value is from QuantLib's fixed-point engine
