"""How far a solve has come, as one line on standard error that overwrites itself."""

import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from bsdelab.stepping.progress import reporting_to

# Unless progress is asked for, a solve shows none for so many seconds. Most have ended by then.
_QUIET = 1.0
# The line changes at most once in so many seconds, since a notebook sends each change to the browser.
_REFRESH = 0.2
# Where a line cannot be overwritten, a new one is written at most once in so many seconds.
_REFRESH_IN_A_LOG = 10.0
# A line is cut or padded to at most this many characters, so that it covers the one before.
_LINE_WIDTH = 100


def overwrite(text: str) -> None:
    width = min(shutil.get_terminal_size().columns - 1, _LINE_WIDTH) if sys.stderr.isatty() else _LINE_WIDTH
    print("\r" + text[:width].ljust(width), end="\r", file=sys.stderr, flush=True)


@contextmanager
def showing_progress(is_wanted: bool | None) -> Iterator[None]:
    """With None it is shown only where someone may be watching, and only once the solve is slow."""
    if is_wanted is False or sys.stderr is None:
        yield
        return
    line = _Line(is_asked=is_wanted is True)
    try:
        with reporting_to(line.report):
            yield
    finally:
        line.clear()


class _Line:
    def __init__(self, is_asked: bool) -> None:
        self._is_asked, self._is_shown = is_asked, False
        self._started = time.monotonic()
        self._due = self._started + (0 if is_asked else _QUIET)

    @cached_property
    def _is_watched(self) -> bool:
        # It takes as long to import as a quick solve does.
        from rich.console import Console

        return sys.stderr.isatty() or Console(stderr=True).is_jupyter

    def report(self, doing: str, share: float) -> None:
        if (now := time.monotonic()) < self._due:
            return
        text = f"solving for {now - self._started:.0f} s: {doing}, {share:.0%}"
        self._due = now + (_REFRESH if self._is_watched else _REFRESH_IN_A_LOG)
        if self._is_watched:
            overwrite(text)
            self._is_shown = True
        elif self._is_asked:
            print(text, file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._is_shown:
            overwrite("")
