description: A zero-coupon bond under the Cox–Ingersoll–Ross short rate, whose state space ends at 0
T: 2
x0: 0.03
parameters: {kappa: 0.5, theta: 0.04, sigma: 0.15}
drift: kappa*(theta - x)
diffusion: sigma*sqrt(x)
driver: -x*y
terminal: 1
# The affine price, with g = sqrt(kappa^2 + 2*sigma^2) written out.
solution: >-
  exp(2*kappa*theta/sigma^2*(kappa*(T - t)/2 - log(
  cosh(sqrt(kappa^2 + 2*sigma^2)*(T - t)/2)
  + kappa/sqrt(kappa^2 + 2*sigma^2)*sinh(sqrt(kappa^2 + 2*sigma^2)*(T - t)/2)))
  - 2*x*tanh(sqrt(kappa^2 + 2*sigma^2)*(T - t)/2)
  /(sqrt(kappa^2 + 2*sigma^2) + kappa*tanh(sqrt(kappa^2 + 2*sigma^2)*(T - t)/2)))
