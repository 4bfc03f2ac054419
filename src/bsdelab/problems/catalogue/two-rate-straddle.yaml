description: A straddle when borrowing at R costs more than lending at r, from Forsyth and Labahn
T: 1
x0: 100
parameters: {mu: 0.05, s: 0.3, r: 0.03, R: 0.05, strike: 100}
drift: mu*x
diffusion: s*x
driver: -r*y - (mu - r)*z/s + (R - r)*max(z/s - y, 0)
terminal: abs(x - strike)
reference: {Y0: 24.070386, uncertainty: 1e-6, source: "computed, not published; QuantPDE gives 24.07038"}
