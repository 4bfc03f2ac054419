"""How far a study has come, in the form that suits where standard error goes."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count

from rich.console import Console
from rich.markup import escape
from rich.progress import MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from bsdelab.runs.progress import overwrite


@contextmanager
def showing_progress(steps: int, is_wanted: bool) -> Iterator[Callable[[str], None]]:
    """Gives a function to call with what each step is about to do."""
    console, numbers = Console(stderr=True), count(1)
    if not is_wanted:
        yield lambda text: None
    elif console.is_jupyter:
        # rich's bar would need ipywidgets. A notebook lets one line overwrite itself.
        yield lambda text: overwrite(f"[{next(numbers)}/{steps}] {text}")
        overwrite("")
    elif sys.stderr.isatty():
        columns = (MofNCompleteColumn(), TimeElapsedColumn(), TextColumn("{task.description}"))
        with Progress(*columns, console=console, transient=True) as bar:
            task = bar.add_task("", total=steps)
            yield lambda text: bar.update(task, description=escape(text), completed=next(numbers) - 1)
    else:
        yield lambda text: print(f"[{next(numbers)}/{steps}] {text}", file=sys.stderr, flush=True)
