"""Lets a caller watch a long solve."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Gets what is being done, and the share of it that is finished.
Reporter = Callable[[str, float], None]

reporter: ContextVar[Reporter | None] = ContextVar("reporter", default=None)


@contextmanager
def reporting_to(report: Reporter) -> Iterator[None]:
    token = reporter.set(report)
    try:
        yield
    finally:
        reporter.reset(token)
