"""A cache that lives exactly as long as what it describes."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])


def cached_on_first_argument(function: _Function) -> _Function:
    """Results are kept in the first argument itself, under the others, which must be hashable.

    An equation with a Python function is built anew for each solve, since the function may have changed. So
    nothing that was learnt from it reaches the next solve.
    """

    @wraps(function)
    def cached(owner: object, *arguments: object) -> Any:
        results = vars(owner).setdefault("_cached_results", {})
        if (function, arguments) not in results:
            results[function, arguments] = function(owner, *arguments)
        return results[function, arguments]

    return cast(_Function, cached)
