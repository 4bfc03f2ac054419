"""How bsdelab reports bad input and doubtful results."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. The message is complete without a traceback."""


class BsdeWarning(UserWarning):
    """A result that needs care: it diverged, missed its tolerance or came from an unsound scheme."""


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, with the nearest valid name and the full list."""
    names = list(valid)
    folded = {candidate.casefold(): candidate for candidate in names}
    nearest = get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    choices = f" Valid: {', '.join(names)}." if names else " There are none."
    return f"unknown {kind} {excerpt(name)}.{hint}{choices}"


def excerpt(value: object, length: int = 80) -> str:
    """A user's value, quoted and short enough for a message."""
    text = str(value)
    return repr(text if len(text) <= length else text[: length - 1] + "…")
