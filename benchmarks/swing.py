"""How the cost of a swing option grows with its number of rights, on the same dates."""

import time

import bsdelab

_DATES = 250
_RIGHTS = (12, 120)
_TOL = 1e-3


def swing(rights: int) -> bsdelab.Problem:
    """Each date lets the holder use one right to sell at 30. The last date is T."""
    dates, system = f"linspace({1 / _DATES}, {1 - 1 / _DATES}, {_DATES - 1})", {}
    for k in range(1, rights + 1):
        left = f" + rights{k - 1}" if k > 1 else ""
        system[f"rights{k}"] = {"events": [{"at": dates, "y": f"max(y, 30 - x{left})"}]}
    keys = {"drift": "0.12*x", "diffusion": "0.4*x", "driver": "-0.14*y", "terminal": "max(30 - x, 0)"}
    return bsdelab.Problem(T=1, x0=30, system=system, **keys)


def measure() -> list[list[str]]:
    rows, first = [["rights", "status", "Y0", "estimate", "CPU s", "ratio"]], None
    for rights in _RIGHTS:
        started = time.process_time()
        run = bsdelab.solve(swing(rights), tol=_TOL).isel(unknown=-1)
        seconds = time.process_time() - started
        first = first or seconds
        numbers = f"{run.Y0:.4f}", f"{run.Y0_error_estimate:.1e}", f"{seconds:.1f}", f"{seconds / first:.1f}"
        rows.append([str(rights), run.status, *numbers])
    return rows
