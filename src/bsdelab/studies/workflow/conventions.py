"""Snakemake's ways of giving a workflow its config. Each is followed or refused, and none ignored."""

import json
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import yaml

from bsdelab.errors import InputError

_DEFAULT = Path("config.yaml")


def choose_config(given: Sequence[Path], declared: Sequence[Path], merged: Mapping[str, object]) -> Path:
    """From the command line's files, else the Snakefile's. `merged` is Snakemake's own `config`.

    Snakemake would merge them all, and so run the studies of each. It would also have read `1e-3` as text
    and `010` as eight, which is why a file is read again.
    """
    if len(given) > 1:
        raise InputError("give one config file; several are not merged")
    ours = given or [file for file in dict.fromkeys(declared) if has_studies(file)]
    if len(ours) > 1:
        raise InputError(f"{ours[0]} and {ours[1]} both have studies; several config files are not merged")
    if not ours and "studies" in merged:
        raise InputError(
            "studies are read from a file, and not from values that a Snakefile or a module's `config:` "
            "sets; put them at the top of a file, and name it with `configfile:`"
        )
    # A Snakefile may have a config file for its own rules, beside ours.
    config = ours[0] if ours else declared[-1] if declared and not _DEFAULT.exists() else _DEFAULT
    if declared and config not in (*given, *declared):
        print(f"note: {declared[-1]} has no `studies`, so those of {config} are run", file=sys.stderr)
    return config.relative_to(Path.cwd()) if config.is_relative_to(Path.cwd()) else config


def has_studies(file: Path) -> bool:
    """Read as Snakemake has read it, since a file for the user's own rules need not suit our reader."""
    text = file.read_text(encoding="utf-8")
    try:
        return "studies" in json.loads(text)
    except ValueError:
        return "studies" in yaml.load(text, yaml.BaseLoader)


def check_no_overrides(overrides: Mapping[str, object]) -> None:
    if overrides:
        raise InputError(
            "--config is not read; put the value in a config file, and give it with --configfile"
        )


def check_none_later(later: Sequence[Path]) -> None:
    for file in filter(has_studies, later):
        raise InputError(f"`configfile: {str(file)!r}` comes too late to be read; put it above the include")


def check_not_moved(output: str, expected: str) -> None:
    if output != expected:
        raise InputError(
            f"this workflow cannot write {expected} as {output}: the supplement records its paths, so a "
            "module's `prefix` and `replace_prefix` are not supported. Leave them out, or move the whole "
            "workflow with `workdir:` or --directory"
        )
