"""The names of what the workflow writes."""

RESULTS = "results"
# A study's name starts with a letter or digit, so none can take this folder.
REFERENCES = f"{RESULTS}/_references"
SUPPLEMENT = f"{RESULTS}/supplement.zip"
VERDICT = f"{RESULTS}/verdict.txt"
LEDGER = ("claims.csv", "claims.md", "claims.html")

RUNS_FILE = "runs.nc"
TABLES = ("rates.csv", "rates.tex", "values.csv", "values.tex")
FIGURES = ("convergence.pdf", "convergence.png")

TAKEN_NAMES = (*LEDGER, "supplement.zip", "verdict.txt", "README.md")


def run_name(n: int | None) -> str:
    """A run to a tolerance chooses its own n, so its name cannot hold one."""
    return "value.nc" if n is None else f"n{n}.nc"
