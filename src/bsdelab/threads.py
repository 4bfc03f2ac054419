"""One BLAS thread during a solve.

The matrices are too small for threads to pay: on a busy machine they can make a solve ten times slower.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module

from threadpoolctl import ThreadpoolController

_is_limited = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit holds for the whole process, and only the thread that has set it can lift it.

    So a solve that begins during another leaves it alone: it would take one thread for the number to restore.
    """
    with ExitStack() as stack:
        if _is_limited.acquire(blocking=False):
            stack.callback(_is_limited.release)
            stack.enter_context(_libraries().limit(limits=1, user_api="blas"))
        yield


@cache
def _libraries() -> ThreadpoolController:
    """A controller knows only the libraries that are loaded, and scipy brings an OpenBLAS of its own.

    Loading it is slow, and needless where the environment limits it, as that of the command line does.
    """
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        import_module("scipy.linalg")
    return ThreadpoolController()
