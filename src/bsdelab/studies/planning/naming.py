"""What a series is called: in paths, in words and as columns."""

import hashlib
import json
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from bsdelab.schemes.lookup import takes_r
from bsdelab.studies import markup
from bsdelab.studies.planning.plan import UNKNOWN, SeriesRecord, Value

PARAMETER = "parameters."
SCHEME_PARAMETER = "scheme_parameters."
# A part of a path keeps this many characters of a name, well within what file systems allow.
_LONGEST_PART = 80
# A scheme's parameter with recurring decimals is shown as a fraction, with a denominator up to this.
_SHOWN_DENOMINATOR = 1000
_SCHEMES_IN_WORDS = {
    "implicit-euler": "Implicit Euler",
    "explicit-euler": "Explicit Euler",
    "crank-nicolson": "Crank–Nicolson",
    "heun": "Heun",
    "nystrom": "Nyström",
    "milne": "Milne",
    "theta": "θ-scheme",
    "zhao-chen-peng": "Zhao–Chen–Peng",
    "zhao-li-zhang": "Zhao–Li–Zhang",
    "zhao-fu-zhou": "Zhao–Fu–Zhou",
}
_WAYS_IN_WORDS = {"euler": "Euler", "runge-kutta": "Runge–Kutta"}
_METHODS_IN_WORDS = {
    "grid": "on a grid",
    "differences": "by differences",
    "trains": "on tensor trains",
    "regression": "by regression",
}
# Configs had parameters of these names before the settings existed, so such a parameter keeps its name.
LATER_SETTINGS = ("forward", "z_tol", "samples", UNKNOWN)


def digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:10]


def slug(text: str) -> str:
    """A part of a path that no shell or file system minds. A digest stands for whatever had to go."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    plain = re.sub(r"[^A-Za-z0-9._-]+", "_", letters).strip("._-")[:_LONGEST_PART]
    return plain if plain == text and plain else f"{plain or 'named'}-{digest(text)}"


def as_text(value: object) -> str:
    """Exact, so that two values never share a name. A vector's entries are separated by spaces."""
    if isinstance(value, tuple):
        return " ".join(map(as_text, value))
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def as_key(value: Value | tuple[float, ...]) -> Value:
    """A series keeps a vector as text, which fits in one cell of a table."""
    return as_text(value) if isinstance(value, tuple) else value


def _short(key: str) -> str:
    return key.removeprefix(PARAMETER).replace(SCHEME_PARAMETER, "scheme_parameter_")


def series_folder(keys: Mapping[str, Value], given: Iterable[str], unnamed: Mapping[str, object]) -> str:
    """It depends on this series alone, so that adding another moves no file.

    `given` lists the keys that the config sets; `unnamed` holds the settings that have no key.
    """
    if keys["tol"] is None:
        parts = [slug(str(keys["scheme"])), f"r{keys['r']}", f"K{keys['K']}"]
    else:
        parts = [f"tol{as_text(keys['tol'])}".replace("+", "")]
    extras = [
        f"{_short(key)}_{as_text(keys[key])}".replace(" ", "_")
        for key in given
        if key not in ("problem", "scheme", "r", "K", "tol")
    ]
    parts += [slug("-".join(extras))] if extras else []
    parts += [digest(unnamed)] if unnamed else []
    return f"{slug(str(keys['problem']))}/{'-'.join(parts)}"


def varying(series: Sequence[Mapping[str, object]]) -> list[str]:
    """The keys whose value is not the same in every series, in the order of first use."""
    keys = dict.fromkeys(key for values in series for key in values)
    return [key for key in keys if len({values.get(key) for values in series}) > 1]


def phrase(key: str, value: Value) -> str:
    if key in ("problem", "scheme"):
        return _SCHEMES_IN_WORDS.get(str(value), str(value)) if key == "scheme" else str(value)
    if key == "start":
        return f"{_WAYS_IN_WORDS.get(str(value), value)} start"
    if key == "expectations":
        return _METHODS_IN_WORDS.get(str(value), str(value))
    if key == UNKNOWN:
        return f"{key} = {value}"
    if key == "samples":
        return f"{value:,} paths"
    if key == "forward":
        return f"{_WAYS_IN_WORDS.get(str(value), value)} step of X"
    if (key == "x0" or key.startswith(PARAMETER)) and " " in str(value):
        return f"{key.removeprefix(PARAMETER)} = ({str(value).replace(' ', ', ')})"
    if key.startswith(SCHEME_PARAMETER) and isinstance(value, float):
        fraction = Fraction(value).limit_denominator(_SHOWN_DENOMINATOR)
        is_recurring = float(fraction) == value and Fraction(repr(value)) != fraction
        return f"{key.removeprefix(SCHEME_PARAMETER)} = {fraction if is_recurring else as_text(value)}"
    return f"{key.removeprefix(PARAMETER)} = {'∞' if value == 'inf' else as_text(value)}"


def phrases(keys: Mapping[str, Value], shown: Iterable[str]) -> dict[str, str]:
    """The keys among `shown` that apply to a series, in words. A scheme is always named."""
    wanted = {*shown, "scheme" if keys["tol"] is None else "problem"}
    wanted = wanted | {"r"} if takes_r(str(keys["scheme"])) else wanted - {"r"}
    said = {key: phrase(key, value) for key, value in keys.items() if key in wanted and value is not None}
    for key in said:
        name = key.removeprefix(SCHEME_PARAMETER)
        if name != key and {name, PARAMETER + name} & wanted:
            said[key] = f"scheme's {said[key]}"
    return said


def in_print(phrases: Mapping[str, str], math: bool) -> str:
    """For figures and LaTeX tables. psi = 0 is a class of weights, and in letters would read as a weight."""
    letters = {"psi": "ψ of class", "phi": "φ of class"}
    said = (
        text.replace(f"{key} =", letters[key]) if key in letters else text for key, text in phrases.items()
    )
    return markup.with_greek(", ".join(said)) if math else ", ".join(said)


def positions(key: str, series: Sequence[SeriesRecord]) -> list[float | None] | None:
    """Where each series that has the key lies along its axis; None if the values make no axis."""
    values = [record.keys.get(key) for record in series]
    if key == "x0":
        points = [tuple(map(float, str(value).split())) for value in values]
        coordinate = swept_coordinate(points)
        return None if coordinate is None else [point[coordinate] for point in points]
    numbers = [value if isinstance(value, int | float) else None for value in values]
    return numbers if numbers == values else None


def swept_coordinate(points: Sequence[tuple[float, ...]]) -> int | None:
    """The first coordinate that tells the points apart."""
    shared = range(min(map(len, points)))
    return next((k for k in shared if len({point[k] for point in points}) == len(set(points))), None)


def column_names(keys: Iterable[str], taken: Iterable[str]) -> dict[str, str]:
    """A parameter's column has its name, unless that is in use, as with a rate called r."""
    keys = list(keys)
    yielding = {key for key in LATER_SETTINGS if PARAMETER + key in keys}
    in_use = {*taken, *keys} - yielding
    names: dict[str, str] = {}
    for key in keys:
        name = f"setting_{key}" if key in yielding else _short(key)
        while key != name and name in in_use:
            name = f"parameter_{name}"
        names[key] = name
        in_use.add(name)
    return names
