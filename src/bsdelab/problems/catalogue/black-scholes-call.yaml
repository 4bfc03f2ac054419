description: A European call in the Black–Scholes model
T: 1
x0: 100
parameters: {r: 0.03, sigma: 0.15, strike: 100}
drift: r*x
diffusion: sigma*x
driver: -r*y
terminal: max(x - strike, 0)
reference:
  Y0: 7.485087593912603
  Z0: 9.12512821269592
  uncertainty: 5e-14
  source: BENCHOP; Z0 from the Black–Scholes formula
