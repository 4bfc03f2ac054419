"""The names of what the workflow writes."""

import re
import unicodedata
from collections.abc import Iterable

RESULTS = "results"
# A study's name starts with a letter or digit, so none can take this folder.
REFERENCES = f"{RESULTS}/_references"
SUPPLEMENT = f"{RESULTS}/supplement.zip"
VERDICT = f"{RESULTS}/verdict.txt"
LEDGER = ("claims.csv", "claims.md", "claims.html")
WARNINGS = "warnings.csv"

RUNS_FILE = "runs.nc"
TABLES = ("rates.csv", "rates.tex", "values.csv", "values.tex", "errors.csv", "errors.tex")
# Apart from the rest, since times differ from one run of the workflow to the next.
TIMES = "times.csv"
FIGURES = ("convergence.pdf", "convergence.png")
FORMATS = ("pdf", "png", "eps", "svg", "tiff", "jpg")

TAKEN_NAMES = (*LEDGER, WARNINGS, "supplement.zip", "verdict.txt", "README.md")
# A study's name has at most this many bytes, well within what file systems allow a folder's name.
NAME_BYTES = 100


def is_study_name(name: str) -> bool:
    # Many scripts spell their words with combining marks and joiners, which are no letters to `re`.
    letters = name[:1] + "".join(
        "a" if unicodedata.category(each).startswith("M") or each in "\u200c\u200d" else each
        for each in name[1:]
    )
    return bool(re.fullmatch(r"[^\W_]([\w. -]*\w)?", letters)) and len(name.encode()) <= NAME_BYTES


def folded(name: str) -> str:
    """Equal for two names that some file system takes for one."""
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", name).casefold())


def why_not_archivable(name: str) -> str | None:
    """A bag's manifest is UTF-8, with one name a line, which readers trim and partly percent-decode."""
    if any(
        unicodedata.category(each) in ("Cs", "Zl", "Zp") or each in "\0\n\v\f\r\x1c\x1d\x1e\x85"
        for each in name
    ):
        return "holds a line break or a byte that is no text"
    if name != name.strip():
        return "starts or ends with a space"
    return "holds %0A or %0D, which stand for line breaks" if re.search("%0[AD]", name, re.I) else None


def figure_names(formats: Iterable[str] | None) -> list[str]:
    return list(dict.fromkeys([*FIGURES, *(f"convergence.{ending}" for ending in formats or ())]))


def run_name(n: int | None) -> str:
    """A run to a tolerance chooses its own n, so its name cannot hold one."""
    return "value.nc" if n is None else f"n{n}.nc"


def run_file(series_folder: str, n: int | None) -> str:
    """The path of a run within its study's folder."""
    return f"runs/{series_folder}/{run_name(n)}"
