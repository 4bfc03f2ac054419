description: A call spread when borrowing at R costs more than lending at r, from Gobet, Lemor and Warin
T: 0.25
x0: 100
parameters: {mu: 0.05, s: 0.2, r: 0.01, R: 0.06}
drift: mu*x
diffusion: s*x
driver: -r*y - (mu - r)*z/s + (R - r)*max(z/s - y, 0)
terminal: max(x - 95, 0) - 2*max(x - 105, 0)
reference: {Y0: 2.9584536, Z0: 0.553260, uncertainty: 5e-7, source: "computed two ways, not published"}
