"""Someone else's results as rows beside a study's runs, with errors where they gave values."""

import numpy as np
import pandas as pd

from bsdelab.studies.planning.plan import OutsideRecord


def outside_rows(other: OutsideRecord, index: int, runs: pd.DataFrame) -> pd.DataFrame:
    """In the columns of `runs`, which are the study's own, as the series with this `index`."""
    rows = pd.DataFrame({"n": other.ns, **other.columns}, dtype=float)
    rows = rows.assign(series=index, h_max=1 / rows["n"], status="ok", diverged=False)
    for name in ("E_Y", "E_Z"):
        if name in rows and f"sqrt_{name}" not in rows:
            rows[f"sqrt_{name}"] = np.sqrt(rows[name])
    alike = runs[runs["series"] == other.alike].head(1)
    for name in ("Y0", "Z0"):
        values = rows.filter(regex=rf"^{name}(_\d+)?$")
        true = alike.filter(regex=rf"^{name}_reference(_\d+)?$").dropna(axis="columns")
        if true.size and true.size == values.shape[1]:
            errors = np.linalg.norm(values.to_numpy() - true.to_numpy(), axis=1)
            given = rows.get(f"{name}_error", pd.Series(np.nan, rows.index))
            rows[f"{name}_error"] = given.where(given.notna(), errors)
            if f"{name}_bar" in rows and f"{name}_error_bar" not in rows:
                rows[f"{name}_error_bar"] = rows[f"{name}_bar"]
            rows["reference_uncertainty"] = alike.get("reference_uncertainty", pd.Series([0.0])).iloc[0]
    # Tables often give the error with its sign.
    errors = rows.filter(regex=r"_error$|^sqrt_").abs()
    return rows.assign(**errors).rename(columns={"Z0": "Z0_1"} if "Z0_1" in runs else {})
