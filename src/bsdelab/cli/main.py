"""The `bsdelab` command. Each subcommand imports what it needs when it runs."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any

import typer

from bsdelab.cli import init, jobs, scheme, solve, verify
from bsdelab.errors import BsdeWarning, InputError
from bsdelab.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(solve.solve)
app.command("list")(solve.list_builtins)
app.command()(scheme.scheme)
app.command()(init.init)
app.command()(verify.verify)
app.command()(verify.redraw)
app.add_typer(jobs.app, name="job", hidden=True)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"bsdelab {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Linear multi-step schemes for backward SDEs."""


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.showwarning = _show_warning
    warnings.simplefilter("always", BsdeWarning)
    # Looking for plugins, collecting while the libraries load, and taking them apart again at exit
    # would be a quarter of a short job's time.
    os.environ["PYDANTIC_DISABLE_PLUGINS"] = "1"
    gc.set_threshold(1_000_000)
    status = _status_of_command(sys.argv[1:])
    sys.stderr.flush()
    os._exit(status)


@jobs.app.command()
def worker(descriptor: int) -> None:
    """Run the jobs that come in on a listening socket."""
    from bsdelab.cli.worker import serve

    serve(descriptor, _status_of_command)


@cache
def _command() -> Callable[..., object]:
    """Built once, for all the jobs of a worker."""
    return typer.main.get_command(app)


def _status_of_command(arguments: list[str]) -> int:
    # Both must be set before numpy and HDF5 load. One thread makes sums, and so files, the same
    # however many cores a job gets; some cluster file systems cannot lock.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ["HDF5_USE_FILE_LOCKING"] = "FALSE"
    try:
        try:
            _command()(arguments, prog_name="bsdelab")
        finally:
            sys.stdout.flush()
    except SystemExit as done:
        if done.code is None or isinstance(done.code, int):
            return done.code or 0
        print(done.code, file=sys.stderr)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{error.strerror or error}", file=sys.stderr)
    except MemoryError:
        print("error: out of memory; use a smaller grid, or a machine with more", file=sys.stderr)
    return 1
