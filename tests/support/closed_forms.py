"""A Black–Scholes put, and its formula."""

import numpy as np
from scipy.stats import norm

import bsdelab

PUT = bsdelab.Problem(
    T=1, x0=100, drift="0.05*x", diffusion="0.2*x", driver="-0.05*y", terminal="max(100 - x, 0)"
)


def put(t, x):
    """The price, its delta and its gamma."""
    spread = 0.2 * np.sqrt(1 - t)
    d = (np.log(x / 100) + 0.05 * (1 - t)) / spread + spread / 2
    price = 100 * np.exp(-0.05 * (1 - t)) * norm.cdf(spread - d) - x * norm.cdf(-d)
    return price, -norm.cdf(-d), norm.pdf(d) / (x * spread)
