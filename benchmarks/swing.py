"""How the cost of a swing option grows with its number of rights, on the same dates."""

import time

import pandas as pd

import bsdelab

_DATES = 250
_RIGHTS = (12, 120)
_TOL = 1e-3


def _option(rights: int) -> bsdelab.Problem:
    """Each date lets the holder use one right to sell at 30. The last date is T."""
    dates, system = f"linspace({1 / _DATES}, {1 - 1 / _DATES}, {_DATES - 1})", {}
    for k in range(1, rights + 1):
        left = f" + rights{k - 1}" if k > 1 else ""
        system[f"rights{k}"] = {"events": [{"at": dates, "y": f"max(y, 30 - x{left})"}]}
    keys = {"drift": "0.12*x", "diffusion": "0.4*x", "driver": "-0.14*y", "terminal": "max(30 - x, 0)"}
    return bsdelab.Problem(T=1, x0=30, system=system, **keys)


def swing() -> pd.DataFrame:
    rows = []
    for rights in _RIGHTS:
        started = time.process_time()
        run = bsdelab.solve(_option(rights), tol=_TOL).isel(unknown=-1)
        rows.append(
            [rights, run.status, float(run.Y0), float(run.Y0_error_estimate), time.process_time() - started]
        )
    table = pd.DataFrame(rows, columns=["rights", "status", "Y0", "estimate", "seconds"])
    return table.assign(ratio=table["seconds"] / table["seconds"][0])
