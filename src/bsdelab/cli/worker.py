"""Runs a workflow's local jobs, each in a fork of one process that has loaded the libraries.

Loading them takes longer than most jobs. Every job starts from the same state and leaves none behind, so
its files are those of a new process. client.py is the other end.
"""

import gc
import json
import os
import select
import socket
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages
from typing import NoReturn

from bsdelab.inputs.documents import Model
from bsdelab.locations import PACKAGE

# What the libraries would load only once a job calls them.
_LOADED_LATE = (
    *("matplotlib.backends.backend_pdf", "fontTools.subset", "PIL.JpegImagePlugin"),
    *("sympy.tensor.tensor", "sympy.sets.setexpr", "sympy.assumptions.wrapper"),
)


def serve(descriptor: int, run: Callable[[list[str]], int]) -> None:
    """Until standard input closes; then removes the socket with its folder.

    `run` takes a command's arguments, and returns its exit status.
    """
    _load_libraries()
    with socket.socket(fileno=descriptor) as listener:
        while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
            with listener.accept()[0] as connection:
                if os.fork() == 0:
                    listener.close()
                    _run_job(connection, run)
            _reap(os.WNOHANG)
        (address := Path(listener.getsockname())).unlink()
        address.parent.rmdir()
    _reap(0)


def _load_libraries() -> None:
    # Nearly all that is loaded stays, so collections would only cost a fifth of the time.
    gc.disable()
    for module in walk_packages([str(PACKAGE)], "bsdelab."):
        if module.name != "bsdelab.__main__":
            import_module(module.name)
    for name in _LOADED_LATE:
        with suppress(ImportError):
            import_module(name)
    import_module("xarray").backends.list_engines()
    for model in Model.__subclasses__():
        model.model_rebuild()
    # A collection in a fork would copy every page that it looked at.
    gc.freeze()
    gc.enable()


def _reap(options: int) -> None:
    with suppress(ChildProcessError):
        while os.waitpid(-1, options)[0]:
            pass


def _run_job(connection: socket.socket, run: Callable[[list[str]], int]) -> NoReturn:
    try:
        for number, stream in enumerate(socket.recv_fds(connection, 1, 3)[1]):
            os.dup2(stream, number)
            os.close(stream)
        arguments, folder, environment = json.loads(connection.makefile("rb").readline())
        os.chdir(folder)
        os.environ.update(environment)
        connection.sendall(b"\0")
        threading.Thread(target=_end_with_the_client, args=[connection], daemon=True).start()
        try:
            status = run(arguments)
        except Exception:
            traceback.print_exc()
            status = 1
        sys.stderr.flush()
        connection.sendall(bytes([status]))
    finally:
        os._exit(0)


def _end_with_the_client(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.recv(1)
    os._exit(1)
