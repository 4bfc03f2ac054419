"""From a plan and its finished results to supplement.zip."""

from pathlib import Path

import yaml

from bsdelab.archive.bag import write_bag
from bsdelab.archive.contents import software_files
from bsdelab.archive.readme import readme
from bsdelab.archive.supplement import CONFIG, FORMAT_LABEL, SOFTWARE, SOFTWARE_LABEL
from bsdelab.locations import PROJECT
from bsdelab.studies.planning.plan import Plan
from bsdelab.version import ARCHIVE_FORMAT

_UNTITLED = "Numerical results for linear multi-step schemes for backward SDEs"


def write_supplement(plan: Plan, target: Path) -> None:
    """Packs the planned files only, so nothing left over from an earlier config gets in."""
    title, authors = plan.supplement.title or _UNTITLED, list(dict.fromkeys(plan.supplement.authors))
    payload: dict[str, Path | str] = {
        "README.md": readme(plan, title, authors),
        "CITATION.cff": _as_yaml(_citation(title, authors)),
        CONFIG: _as_yaml(plan.resolved_config),
        **plan.user_files,
        **{file: Path(file) for file in plan.result_files},
        **software_files(),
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


def _citation(title: str, authors: list[str]) -> dict[str, object]:
    """The supplement's own citation, which refers to the software and to what that cites."""
    software = yaml.safe_load((PROJECT / "CITATION.cff").read_text(encoding="utf-8"))
    reference = {key: software[key] for key in ("type", "title", "version", "license", "authors")}
    return {
        "cff-version": software["cff-version"],
        "message": "If you use these data, cite them as below.",
        "title": title,
        "type": "dataset",
        # The format insists on one author.
        "authors": [_author(name) for name in authors or ["anonymous"]],
        "references": [reference, *software["references"]],
    }


def _author(name: str) -> dict[str, str]:
    """Without a comma there is no telling which words are the family name."""
    parts = [part.strip() for part in name.split(",")]
    if len(parts) == 2 and all(parts):
        return {"family-names": parts[0], "given-names": parts[1]}
    return {"name": name}


def _as_yaml(data: object) -> str:
    return yaml.safe_dump(data, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110)
