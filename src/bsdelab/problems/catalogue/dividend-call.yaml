description: A European call on a stock that pays a cash dividend halfway
T: 1
x0: 100
parameters: {r: 0.05, sigma: 0.2, strike: 100, dividend: 5}
drift: r*x
diffusion: sigma*x
driver: -r*y
terminal: max(x - strike, 0)
events:
  - {at: T/2, x: "max(x - dividend, 0)"}
reference: {Y0: 7.774039687041, uncertainty: 1e-12, source: computed twice by quadrature}
