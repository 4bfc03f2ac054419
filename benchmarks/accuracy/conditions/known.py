"""What each of these families gives."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from benchmarks.accuracy.family import Draw, typed


class Known(NamedTuple):
    problem: dict[str, Any]
    # u at t = 0, and a distance from x0 along each axis within which it is smooth.
    u: Callable[[Any], float]
    length: float | Sequence[float]
    tol: float
    uncertainty: float
    # Where the diffusion has y or z. Otherwise it comes from differences of u.
    Z0: float | None = None


class Market(NamedTuple):
    """Black and Scholes's, with a strike of 100 and a yield q."""

    T: float
    x0: float
    r: float
    q: float
    sigma: float

    def keys(self, terminal: str, **others: Any) -> dict[str, Any]:
        return {
            **{"T": self.T, "x0": self.x0, "parameters": {}, "drift": f"({self.r} - {self.q})*x"},
            **{"diffusion": f"{self.sigma}*x", "driver": f"-{self.r}*y", "terminal": terminal, **others},
        }


def market(draw: Draw, yields: tuple[float, float] = (0, 0)) -> Market:
    T, sigma = draw.log(0.1, 3), draw(0.1, 0.5)
    x0 = typed(100 * (1 + sigma * T**0.5) ** draw(-0.8, 0.8))
    return Market(T, x0, draw(0.01, 0.1), draw(*yields), sigma)


PAYOFFS = {1: "max(x - 100, 0)", -1: "max(100 - x, 0)"}
