"""python -m benchmarks [PART ...], by default all of them; or accuracy, which has a --help."""

import os
import sys
import warnings
from importlib import import_module
from pathlib import Path

FOLDER = Path("results/_benchmark")
PARTS = (
    "calls",
    "finance",
    "market",
    "dimensions",
    "picard",
    "two_rates",
    "seeds",
    "race",
    "growth",
    "swing",
    "overhead",
)


def main(parts: list[str]) -> None:
    # Before numpy loads.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    if parts[:1] == ["accuracy"]:
        from benchmarks.accuracy import command

        sys.exit(command.main(parts[1:], FOLDER))
    if unknown := set(parts) - set(PARTS):
        names = ", ".join(PARTS)
        sys.exit(f"error: {unknown.pop()!r} is not among {names}; or give accuracy first, with its options")
    from benchmarks import diagram

    # The search passes through settings that diverge.
    warnings.simplefilter("ignore")
    FOLDER.mkdir(parents=True, exist_ok=True)
    for part in parts or PARTS:
        # Each is a module with a function of its name. Only `finance` and `market` need QuantLib.
        table = getattr(import_module(f"benchmarks.{part}"), part)()
        table.to_csv(FOLDER / f"{part}.csv", index=False)
        if part == "race":
            diagram.draw(table, FOLDER)
            table = table.assign(
                ms=1000 * table["seconds"], tolerance=table["tolerance"].map("{:.0e}".format)
            )
            table = table.pivot_table("ms", ["problem", "method"], "tolerance", sort=False).reset_index()
        print(
            f"\n{part}\n{table.to_string(index=False, float_format='{:.4g}'.format, na_rep='')}\n", flush=True
        )


main(sys.argv[1:])
