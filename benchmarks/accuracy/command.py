"""`python -m benchmarks accuracy`: its options and its report."""

import argparse
import csv
import math
import os
import re
from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from statistics import median

from benchmarks.accuracy import cases, levy, many, pairs, spellings
from benchmarks.accuracy.conditions import cases as conditions
from benchmarks.accuracy.rough import cases as rough
from benchmarks.accuracy.runner import FAULTS, MODES, Result, Verdict, solve_all

SETS = (
    "file",
    "many",
    "conditions",
    "faults",
    "rough",
    "regression",
    "spellings",
    "systems",
    "pairs",
    "jumps",
    "levy",
    "unseen",
    "unseen-rough",
    "catalogue",
    "fresh",
)
_DEFAULT_SETS = SETS[: SETS.index("unseen")]
_DRAWN_SETS = ("many", "conditions", "rough", "spellings", "pairs", "levy", "fresh")
_FILES = {"file": "equations.json"} | {
    name: f"{name}.json"
    for name in ("faults", "rough", "regression", "systems", "jumps", "unseen", "unseen-rough")
}
LEAST_SHARE_OK = 0.95
# That for the set `regression` alone, which has events too rare for 1% in a minute.
_LEAST_SHARE_BY_REGRESSION = 0.85
_HEADER = (
    f"{'name':32} {'mode':7} {'class':10} {'CPU s':>6} {'Y0 error':>8} {'estimate':>8} {'Z0 error':>8} "
    f"{'estimate':>8} {'tol':>8} {'n':>6} {'points':>7} detail"
)


def main(arguments: Sequence[str], folder: Path) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    if min(options.count, options.limit, options.processes) <= 0 or options.seed < 0:
        parser.error("--count, --limit and --processes must be positive, and --seed not negative")
    sets = options.set or (SETS if options.names else _DEFAULT_SETS)
    chosen = _chosen(sets, options.names, options.seed, options.count)
    for pattern in options.names:
        if not any(fnmatchcase(case.name, pattern) for case in chosen):
            parser.error(f"no equation matches {pattern!r} in: {', '.join(sets)}")
    seed = [str(options.seed)] * any(name in _DRAWN_SETS for name in sets)
    label = "selection" if options.names else "-".join([*sets, *seed])
    path = options.csv or folder / f"accuracy-{label}.csv"
    path.parent.mkdir(parents=True, exist_ok=True)
    results = []
    print(_HEADER, flush=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(Result._fields)
        for result in solve_all(
            chosen, [options.mode] if options.mode else MODES, options.limit, options.processes
        ):
            results.append(result)
            table.writerow(result)
            file.flush()
            print(_line(result), flush=True)
    if shares := [case.nonlinearity for case in chosen if case.nonlinearity is not None]:
        strong = sum(share >= 0.05 for share in shares)
        print(f"\nThe nonlinear part of the driver moves Y0 by 5% or more in {strong} of {len(shares)}.")
    print(f"\n{summary(results)}\nThe table is in {path}")
    least_share = _LEAST_SHARE_BY_REGRESSION if {*sets} == {"regression"} else LEAST_SHARE_OK
    return 0 if passes(results, [case.name for case in chosen if case.may_miss], least_share) else 1


def passes(
    results: Sequence[Result], may_miss: Sequence[str] = (), least_share: float = LEAST_SHARE_OK
) -> bool:
    """Those that `may_miss` their tolerance need only a finite estimate."""
    counts = Counter(
        Verdict.OK
        if result.name in may_miss
        and result.verdict == Verdict.INACCURATE
        and math.isfinite(result.Y0_estimate)
        else result.verdict
        for result in results
    )
    return not any(counts[fault] for fault in FAULTS) and counts[Verdict.OK] >= least_share * len(results)


def summary(results: Sequence[Result]) -> str:
    lines = []
    for mode in (*MODES, "all"):
        if counts := Counter(result.verdict for result in results if mode in (result.mode, "all")):
            classes = ", ".join(f"{counts[verdict]} {verdict}" for verdict in Verdict)
            lines.append(
                f"{mode}: {classes}; {counts[Verdict.OK] / counts.total():.1%} of {counts.total()} ok"
            )
    fell_back = sum(result.fell_back and result.verdict == Verdict.OK for result in results)
    lines.append(f"ok at a looser tolerance than was sought: {fell_back}")
    if rated := [result for result in results if result.ratio >= 0]:
        worst = max(rated, key=lambda result: result.ratio)
        lines.append(
            f"error, less the uncertainty, over estimate: greatest {worst.ratio:.3g} "
            f"({worst.name}, {worst.mode}), median {median(result.ratio for result in rated):.3g}"
        )
    timed = sorted((result for result in results if result.seconds >= 0), key=lambda result: -result.seconds)
    lines.append(f"CPU: {sum(result.seconds for result in timed):.0f} s. The slowest:")
    lines += map(_line, timed[:5])
    if faults := [result for result in results if result.verdict in FAULTS]:
        lines += ["Faults:", *map(_line, faults)]
    return "\n".join(lines)


def _line(result: Result) -> str:
    numbers = (result.Y0_error, result.Y0_estimate, result.Z0_error, result.Z0_estimate, result.tolerance)
    return (
        f"{result.name:32} {result.mode:7} {result.verdict:10} {result.seconds:6.2f} "
        f"{' '.join(f'{number:8.1e}' for number in numbers)} {result.n:6} {result.grid_points:7} "
        f"{' '.join(result.detail.split())}"
    ).rstrip()


def _chosen(sets: Sequence[str], patterns: Sequence[str], seed: int, count: int) -> list[cases.Case]:
    def matches(name: str) -> bool:
        return not patterns or any(fnmatchcase(name, pattern) for pattern in patterns)

    listed = [case for key, name in _FILES.items() if key in sets for case in cases.from_file(name)]
    listed += cases.from_catalogue() if "catalogue" in sets else []
    listed += spellings.respelt(seed) if "spellings" in sets else []
    listed += pairs.paired(seed) if "pairs" in sets else []
    found = [case for case in listed if matches(case.name)]
    for key, families, names, drawn in (
        ("many", many.FAMILIES, cases.many_names(seed), cases.in_many_dimensions),
        ("conditions", conditions.FAMILIES, conditions.names(seed), conditions.drawn),
        ("rough", rough.FAMILIES, rough.names(seed), rough.drawn),
        ("levy", levy.FAMILIES, levy.names(seed), levy.drawn),
        ("fresh", cases.FAMILIES, cases.fresh_names(seed, count), cases.drawn),
    ):
        # The whole name of a draw finds it under any seed and count.
        whole = [name for name in patterns if re.fullmatch(rf"({'|'.join(families)})-\d+d?-\d+", name)]
        found += map(drawn, dict.fromkeys([*filter(matches, names), *whole]) if key in sets else ())
    return found


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks accuracy",
        description="Solve equations with known values, at their tol and with no options. Fails if a solve "
        f"is wrong, refused, diverged or crashed, or if under {LEAST_SHARE_OK:.0%} are ok.",
    )
    add = parser.add_argument
    add("names", nargs="*", help="names or patterns, such as 'burgers-*'")
    add(
        "--set",
        action="append",
        choices=SETS,
        help="may be repeated (default: all before unseen; with names, all)",
    )
    add("--seed", type=int, default=0, help="of the draws (default: 0)")
    add("--count", type=int, default=300, help="of the fresh draws (default: 300)")
    add("--mode", choices=MODES, help="only at the equation's tol, or only with no options")
    add("--limit", type=float, default=300, help="seconds of CPU for each solve (default: 300)")
    add("--processes", type=int, default=os.cpu_count() or 1, help="(default: one for each core)")
    add("--csv", type=Path, help="where to write the table (default: under results/_benchmark/)")
    return parser
