"""python -m benchmarks [race] [growth] [overhead] [estimates]. With no name, the first three."""

import os
import sys
import warnings
from pathlib import Path

FOLDER = Path("results/_benchmark")
PARTS = ("race", "growth", "overhead", "estimates")


def main(parts: list[str]) -> None:
    if unknown := set(parts) - set(PARTS):
        sys.exit(f"error: no benchmark is called {unknown.pop()!r}; there are {', '.join(PARTS)}")
    # Before numpy loads.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    from benchmarks import diagram, estimates, growth, overhead, race

    # The search passes through settings that diverge.
    warnings.simplefilter("ignore")
    FOLDER.mkdir(parents=True, exist_ok=True)
    measure = dict(
        zip(PARTS, (race.race, growth.growth, overhead.overhead, estimates.estimates), strict=True)
    )
    for part in parts or PARTS[:3]:
        table = measure[part]()
        table.to_csv(FOLDER / f"{part}.csv", index=False)
        if part == "race":
            diagram.draw(table, FOLDER)
            table = table.assign(
                ms=1000 * table["seconds"], tolerance=table["tolerance"].map("{:.0e}".format)
            )
            table = table.pivot_table("ms", ["problem", "method"], "tolerance", sort=False).reset_index()
        if part == "estimates":
            table = estimates.summary(table)
        print(
            f"\n{part}\n{table.to_string(index=False, float_format='{:.4g}'.format, na_rep='')}\n", flush=True
        )


main(sys.argv[1:])
