description: Drift and diffusion that depend on t and x, from Zhao, Fu and Zhou (2014)
T: 1
x0: 1
drift: 1/(1 + 2*exp(t + x))
diffusion: exp(t + x)/(1 + exp(t + x))
driver: -2*y/(1 + 2*exp(t + x)) - (y*z/(1 + exp(t + x)) - y^2*z)/2
solution: 1/(1 + exp(-t - x))
