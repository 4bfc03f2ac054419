"""Datasets as netCDF files: written whole or not at all, and the same bytes each time."""

import os
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr

from bsdelab.errors import InputError, excerpt
from bsdelab.version import RUN_FORMAT

_REQUIRED = ("format_version", "experiment", "status", "problem", "scheme", "r", "K", "n", "settings")
_SMALL_DIMENSIONS = {"parameter", "unknown", "component"}
# Its dimensions and its values.
_Variable = tuple[Sequence[Hashable], Any]


def with_cf_encoding(dataset: xr.Dataset) -> xr.Dataset:
    """CF allows no fill value on a coordinate. Set here, that holds for a user's `to_netcdf` too.

    Nor does it allow a coordinate of strings, so labels are written as arrays of characters.
    """
    for name, variable in dataset.variables.items():
        if name in dataset.coords:
            variable.encoding["_FillValue"] = None
            if variable.dtype.kind in "OU":
                variable.encoding |= {"dtype": "S1", "char_dim_name": f"{name}_characters"}
    return dataset


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with_cf_encoding(dataset).to_netcdf(partial, engine="netcdf4", format="NETCDF4")
        partial.replace(path)
    except RuntimeError as error:
        raise OSError(
            0, f"cannot be written, perhaps because the disk is full ({error})", str(path)
        ) from None
    except OSError as error:
        raise OSError(error.errno, f"cannot be written: {error.strerror}", str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def open_run(path: str | Path) -> xr.Dataset:
    """Read a run file of this or any earlier release, whole, into memory."""
    with _opened(Path(path)) as file:
        run = xr.open_dataset(xr.backends.NetCDF4DataStore(file)).load()  # type: ignore[no-untyped-call]
    run.set_close(None)
    return with_cf_encoding(run.drop_encoding())


@dataclass(frozen=True)
class RunSummary:
    """A run without its curves."""

    # What the file calls its global attributes: the status, the settings and the names.
    attributes: dict[str, str | int | float]
    # The variables that hold one number, or one for each component.
    values: dict[str, float | list[float]]
    # By the name of each unknown of a system, those that differ between them.
    of_unknowns: dict[str, dict[str, float | list[float]]] = field(default_factory=dict)

    def of(self, unknown: object) -> "RunSummary":
        """The summary of one unknown of a system, in a scalar run's form. A scalar run gives its own."""
        if not self.of_unknowns:
            return self
        if unknown not in self.of_unknowns:
            raise InputError(f"the run has no unknown {excerpt(unknown)}")
        return RunSummary(self.attributes, self.values | self.of_unknowns[str(unknown)])

    @property
    def warnings(self) -> list[str]:
        return str(self.attributes.get("warnings", "")).splitlines()


def summary_of(run: xr.Dataset) -> RunSummary:
    """What `read_summary` would give for the run's file."""
    small = {
        str(name): (each.dims, each.values) for name, each in run.variables.items() if _is_small(each.dims)
    }
    return _summary(run.attrs, small, run["unknown"].values.tolist() if "unknown" in run.dims else [])


def read_summary(path: Path) -> RunSummary:
    with _opened(path) as file:
        file.set_auto_mask(False)
        small = {
            name: (each.dimensions, each[...])
            for name, each in file.variables.items()
            if _is_small(each.dimensions)
        }
        # In a file the labels have a further dimension, for their characters.
        if "parameter" in file.dimensions:
            small["parameter"] = ("parameter",), file["parameter"][...]
        names = _plain(file["unknown"][...]) if "unknown" in file.dimensions else []
        return _summary({name: file.getncattr(name) for name in file.ncattrs()}, small, names)


def slope_name(variable: str, parameter: str) -> str:
    """Of one entry of dY0 or of its estimate, in a summary and as a column."""
    return variable.replace("dY0", f"dY0_{parameter}")


def _by_parameter(variables: Mapping[str, _Variable]) -> Iterator[tuple[str, _Variable]]:
    """With a variable of its own for each entry along `parameter`, which is always the last dimension."""
    for name, (dimensions, values) in variables.items():
        if "parameter" not in dimensions:
            yield name, (dimensions, values)
        elif name != "parameter":
            for k, label in enumerate(variables["parameter"][1]):
                yield slope_name(name, label), (dimensions[:-1], values[..., k])


def _is_small(dimensions: Iterable[Hashable]) -> bool:
    return set(dimensions) <= _SMALL_DIMENSIONS


def _summary(
    attributes: Mapping[Any, Any],
    variables: Mapping[str, _Variable],
    unknowns: list[str],
) -> RunSummary:
    summary = RunSummary(
        {name: _plain(value) for name, value in attributes.items()}, {}, {name: {} for name in unknowns}
    )
    for name, (dimensions, values) in _by_parameter(variables):
        if name in _SMALL_DIMENSIONS:
            continue
        if "unknown" in dimensions:
            for own, value in zip(summary.of_unknowns.values(), values.tolist(), strict=True):
                own[name] = value
        else:
            summary.values[name] = _plain(values)
    return summary


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


@contextmanager
def _opened(path: Path) -> Iterator[netCDF4.Dataset]:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    try:
        # From memory, so that netCDF never takes a path for a URL.
        with netCDF4.Dataset("run", memory=content) as file:
            missing = [name for name in _REQUIRED if name not in file.ncattrs()]
            if missing:
                raise InputError(f"{path}: not a bsdelab run file: it has no attribute {missing[0]!r}")
            if _plain(file.getncattr("format_version")) not in range(1, RUN_FORMAT + 1):
                raise InputError(
                    f"{path}: has format version {file.getncattr('format_version')}, and this bsdelab reads "
                    f"up to {RUN_FORMAT}; upgrade it"
                )
            yield file
    except (OSError, RuntimeError, AttributeError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: truncated, damaged or not a netCDF file ({cause})") from None
