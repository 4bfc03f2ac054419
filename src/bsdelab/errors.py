"""How bsdelab reports bad input and doubtful results."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

# A message lists this many items, and counts the rest.
_MOST_LISTED = 50


class InputError(ValueError):
    """Input that cannot be used. The message is complete without a traceback."""


class BsdeWarning(UserWarning):
    """A result that needs care: it diverged, missed its tolerance or came from an unsound scheme."""


# A name is suggested from this ratio of difflib's on, which is one wrong letter in three, or two in five.
_SIMILAR = 0.65
# Below this length any two names are a letter apart: dt is no slip for T.
_SHORTEST_TYPO = 3


def nearest(name: object, valid: Iterable[str]) -> str | None:
    """The valid name of which `name` is likely a misspelling, a longer form or a part."""
    typed = re.sub(r"[\s_-]", "", str(name).casefold())
    folded = {re.sub(r"[_-]", "", candidate.casefold()): candidate for candidate in valid}
    if typed in folded or len(typed) < _SHORTEST_TYPO:
        return folded.get(typed)
    long = [candidate for candidate in folded if len(candidate) >= _SHORTEST_TYPO]
    found = get_close_matches(typed, long, n=1, cutoff=_SIMILAR)
    found = found or [candidate for candidate in long if typed in candidate or typed.startswith(candidate)]
    return folded[found[0]] if len(found) == 1 else None


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, with the nearest valid name and the full list."""
    names = list(valid)
    hint = f" Did you mean {meant!r}?" if (meant := nearest(name, names)) else ""
    if len(parts := re.split(r"[,;\s]+", str(name).strip())) > 1 and all(nearest(p, names) for p in parts):
        hint = f" Where a list is allowed, write [{', '.join(parts)}]."
    choices = f" Valid: {', '.join(names)}." if names else " There are none."
    return f"unknown {kind} {excerpt(name)}.{hint}{choices}"


def listing(heading: str, items: Sequence[str]) -> str:
    """One item a line. They may quote a stranger's file, and must not drive the terminal."""
    lines = [re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", item) for item in items[:_MOST_LISTED]]
    if len(items) > _MOST_LISTED:
        lines.append(f"and {len(items) - _MOST_LISTED:,} more")
    return "\n  ".join([f"{heading}:", *lines])


def excerpt(value: object, length: int = 80) -> str:
    """A user's value, quoted and short enough for a message."""
    text = str(value)
    return repr(text if len(text) <= length else text[: length - 1] + "…")
