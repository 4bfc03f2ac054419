"""From a plan and its finished results to supplement.zip."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import yaml

from bsdelab import limits
from bsdelab.archive.bag import check_names, write_bag
from bsdelab.archive.readme import readme
from bsdelab.archive.supplement import CONFIG, FORMAT_LABEL, SOFTWARE, SOFTWARE_LABEL
from bsdelab.errors import InputError
from bsdelab.inputs.documents import read_document
from bsdelab.inputs.yaml_tree import parse_yaml
from bsdelab.studies import layout
from bsdelab.studies.analysis.results import read_results
from bsdelab.studies.planning.config import Config
from bsdelab.studies.planning.plan import Plan
from bsdelab.version import ARCHIVE_FORMAT


def check_packable(plan: Plan, software: Iterable[str]) -> None:
    """What would spoil the supplement, found before any work."""
    check_names([*plan.user_files, *software])
    name, text = f"the supplement's {CONFIG}", _as_yaml(plan.resolved_config)
    if len(text.encode()) > limits.FILE_BYTES:
        raise InputError(f"{name} would pass the limit of {limits.FILE_BYTES:,} bytes; split the config")
    if Config.model_validate(parse_yaml(text, name)[0]) != Config.model_validate(plan.resolved_config):
        raise InputError(f"{name} would not read back the same; look for an odd space in a name or a formula")


def write_supplement(plan: Plan, software: Mapping[str, bytes], target: Path) -> None:
    """Packs the planned files only, so nothing left over from an earlier config gets in."""
    for study in plan.studies.values():
        # Snakemake can be told to overlook a change, as with --touch or --rerun-triggers.
        if not read_results(file := Path(study.folder, layout.RUNS_FILE)).is_of(study):
            raise InputError(
                f"{file}: made from other inputs than today's. Delete it, and run the workflow again."
            )
    title, authors = plan.supplement.shown_title, list(filter(None, dict.fromkeys(plan.supplement.authors)))
    payload: dict[str, Path | bytes] = {
        "README.md": readme(plan, title, authors).encode(),
        "CITATION.cff": _as_yaml(_citation(title, authors, software["source/CITATION.cff"])).encode(),
        **archived_inputs(plan),
        **{file: Path(file) for file in plan.result_files},
        **software,
    }
    info = {"External-Description": title, SOFTWARE_LABEL: SOFTWARE, FORMAT_LABEL: str(ARCHIVE_FORMAT)}
    partial = target.with_name(f".{target.name}.partial")
    try:
        write_bag(partial, payload, info)
        partial.replace(target)
    except OSError as error:
        # A full disk is reported with no file's name.
        raise OSError(error.errno, error.strerror, error.filename or str(target)) from None
    finally:
        partial.unlink(missing_ok=True)


def archived_inputs(plan: Plan) -> dict[str, Path | bytes]:
    """The config and the files that it names, by their places in the supplement."""
    return {
        CONFIG: _as_yaml(plan.resolved_config).encode(),
        **plan.user_files,
        **{name: _with_paths(plan.user_files[name], paths) for name, paths in plan.moved_tables.items()},
    }


def _with_paths(problem: Path, paths: Mapping[str, str]) -> bytes:
    """A problem file, written anew with these paths of its tables in place of its own."""
    data, _ = read_document(problem)
    for name, table in data["tables"].items():
        if isinstance(table, str):
            data["tables"][name] = paths.get(table, table)
        elif "file" in table:
            data["tables"][name] = table | {"file": paths.get(table["file"], table["file"])}
    return _as_yaml(data).encode()


def _citation(title: str, authors: list[str], of_software: bytes) -> dict[str, object]:
    """The supplement's own citation, which refers to the software and to what that cites."""
    software = yaml.safe_load(of_software)
    reference = {key: software[key] for key in ("type", "title", "version", "license", "authors")}
    return {
        "cff-version": software["cff-version"],
        "message": "If you use these data, cite them as below.",
        "title": title,
        "type": "dataset",
        # The format insists on one author, and on no two alike.
        "authors": list({str(each): each for each in map(_author, authors or ["anonymous"])}.values()),
        "references": [reference, *software["references"]],
    }


def _author(name: str) -> dict[str, str]:
    """Without a comma there is no telling which words are the family name."""
    parts = [part.strip() for part in name.split(",")]
    if len(parts) == 2 and all(parts):
        return {"family-names": parts[0], "given-names": parts[1]}
    return {"name": name}


class _Dumper(yaml.SafeDumper):
    """PyYAML quotes the text that YAML 1.1 would take for a number. CFF is YAML 1.2, which takes more."""


_NUMBERS = re.compile(r"(?:[-+]?[\d._]+(?:[eE][-+]?\d+)?|[-+]?0[oxb][\da-fA-F_]+)$")
_Dumper.add_implicit_resolver("tag:yaml.org,2002:float", _NUMBERS, list("-+.0123456789"))


def _as_yaml(data: object) -> str:
    return yaml.dump(
        data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
    )
