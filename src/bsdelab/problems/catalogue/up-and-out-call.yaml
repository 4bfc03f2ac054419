description: A European call that is worth nothing once the price reaches a barrier
T: 1
x0: 100
parameters: {r: 0.03, sigma: 0.15, strike: 100, barrier: 125}
drift: r*x
diffusion: sigma*x
driver: -r*y
terminal: max(x - strike, 0)
domain: [0, barrier]
boundary: 0
reference: {Y0: 3.294086516281595, uncertainty: 5e-14, source: BENCHOP}
