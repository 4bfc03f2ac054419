"""A study's `style` as matplotlib's settings: our own look, then the style file, then the keys."""

import ast
import re
from collections.abc import Iterator
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.colors import is_color_like, to_rgb
from matplotlib.rcsetup import cycler

from bsdelab.errors import InputError, excerpt, nearest
from bsdelab.figures import style
from bsdelab.studies.planning.plan import StudyRecord

# matplotlib's names, and values of any type.
Settings = dict[Any, Any]

# These ship with matplotlib, each with mathematics to match.
_SHIPPED = {
    **dict.fromkeys(("serif", "times", "stix"), ("STIXGeneral", "stix")),
    **dict.fromkeys(("sans-serif", "sans", "dejavu sans"), ("DejaVu Sans", "dejavusans")),
    **dict.fromkeys(("computer modern", "cm", "cmr10"), ("cmr10", "cm")),
    "dejavu serif": ("DejaVu Serif", "dejavuserif"),
}
# Free fonts with the same shapes and widths, for machines without the original.
_CLONES = {
    "times new roman": ("Liberation Serif", "STIXGeneral"),
    "arial": ("Liberation Sans", "Arimo"),
    "helvetica": ("Nimbus Sans", "TeX Gyre Heros", "Liberation Sans", "Arimo"),
}
_REFUSED = {
    "text.usetex": "LaTeX is not run on labels; delete the line, and give font: Computer Modern for its look",
    "ps.usedistiller": "no other program is run on a figure",
    "path.effects": "path effects are not supported",
}
# The axes have fixed places, and the files fixed names.
_OVERRULED = (
    "figure.autolayout",
    "figure.constrained_layout.use",
    "savefig.format",
    "backend",
    "interactive",
)
_CYCLER_SYNTAX = (ast.Expression, ast.Call, ast.keyword, ast.Constant, ast.List, ast.Tuple, ast.Load)
_ARITHMETIC = (ast.BinOp, ast.Add, ast.Mult, ast.UnaryOp, ast.USub)
# These weights of red, green and blue give a colour's grey, as in ITU-R BT.601.
_LUMINANCE = (0.299, 0.587, 0.114)


def settings_of(study: StudyRecord) -> Settings:
    given, sheet = study.style, _sheet(study)
    size = given.font_size or sheet.get("font.size", style.TYPE)
    settings = style.own_settings(size) | sheet | {"font.size": size}
    if given.font_size:
        settings |= {key: value for key, value in style.own_settings(size).items() if key.endswith("size")}
    if given.font and (font := _font(given.font)):
        settings |= font
    if given.dpi or not isinstance(settings["savefig.dpi"], int | float):
        settings["savefig.dpi"] = given.dpi or style.PNG_DPI
    return _in_grey(settings) if given.black_and_white else settings


def look_of(study: StudyRecord) -> style.Look:
    width = study.style.width or _sheet(study).get("figure.figsize", [None])[0]
    return style.Look(width, study.style.panel_height, bool(study.style.math))


def missing_font(study: StudyRecord) -> str | None:
    """Why the font that is asked for cannot be used here, if it cannot."""
    if name := study.style.font:
        if _font(name):
            return None
    else:
        # Of a style file's fonts one must be there, or matplotlib would take its own and say little.
        settings: Settings = dict(matplotlib.rcParamsDefault) | _sheet(study)
        families = settings["font.family"]
        named = [font for each in families for font in settings.get(f"font.{each}", [each])]
        if any(font.casefold() in _installed() for font in named):
            return None
        name = ", ".join(named)
    similar = nearest(name, _installed().values())
    hint = f" Did you mean {similar!r}?" if similar else ""
    return (
        f"the font {excerpt(name)} is not installed.{hint} serif, sans-serif and Computer Modern always are"
    )


def _installed() -> dict[str, str]:
    return {name.casefold(): name for name in sorted(font_manager.get_font_names())}


def _font(name: str) -> Settings | None:
    if name.casefold() in _SHIPPED:
        family, mathematics = _SHIPPED[name.casefold()]
        # Computer Modern has no minus sign outside mathematics.
        return {"font.family": [family, *style.FALLBACKS], "mathtext.fontset": mathematics} | (
            {"axes.formatter.use_mathtext": True} if family == "cmr10" else {}
        )
    installed = _installed()
    wanted = (each.casefold() for each in (name, *_CLONES.get(name.casefold(), ())))
    if (found := next((installed[each] for each in wanted if each in installed), None)) is None:
        return None
    pattern = re.sub(r"[-:,\\]", r"\\\g<0>", found)
    shapes = {"rm": pattern, "it": f"{pattern}:italic", "bf": f"{pattern}:bold", "cal": "cmsy10"}
    return {
        "font.family": [found, *style.FALLBACKS],
        "mathtext.fontset": "custom",
        "mathtext.fallback": "stix",
    } | {f"mathtext.{shape}": font for shape, font in shapes.items()}


def _sheet(study: StudyRecord) -> Settings:
    """matplotlib's own reader logs a bad line and goes on, which would leave a demand quietly unmet."""
    settings = matplotlib.RcParams()
    for number, key, value in _entries(study.style_sheet):
        try:
            if key not in matplotlib.rcParams:
                similar = nearest(key, matplotlib.rcParams)
                raise ValueError(
                    "matplotlib has no such setting" + f". Did you mean {similar!r}?" * bool(similar)
                )
            if key in _REFUSED and value.casefold() not in ("false", "no", "off", "0", "[]", "none", ""):
                raise ValueError(_REFUSED[key])
            if key == "axes.prop_cycle":
                _check_cycler(value)
            if key not in _OVERRULED:
                settings[key] = value
        except (ValueError, SyntaxError, RecursionError) as error:
            cause = str(error).removeprefix(f"Key {key}: ")
            raise InputError(f"{study.style.file}, line {number}: {excerpt(key)}: {cause}") from None
    return dict(settings)


def _entries(text: str) -> Iterator[tuple[int, Any, str]]:
    for number, line in enumerate(text.split("\n"), start=1):
        if statement := re.sub(r'("[^"]*")|#.*', r"\1", line).strip():
            key, _, value = statement.partition(":")
            yield number, key.strip(), re.sub(r'^"(.*)"$', r"\1", value.strip())


def _check_cycler(text: str) -> None:
    """matplotlib evaluates this setting, and a supplement that is redrawn may be a stranger's."""
    for node in ast.walk(ast.parse(text, mode="eval")):
        is_cycler = isinstance(node, ast.Name) and node.id == "cycler"
        if not is_cycler and not isinstance(node, (*_CYCLER_SYNTAX, *_ARITHMETIC)):
            raise ValueError("only cycler(...) of plain lists, joined by + or *, is read")


def _in_grey(settings: Settings) -> Settings:
    """Series are black, and told apart by their markers and dashes."""
    cycle = settings["axes.prop_cycle"]
    black = cycler(**cycle.by_key() | {"color": ["black"] * len(cycle)})
    coloured = (key for key, value in settings.items() if key.endswith("color") and is_color_like(value))
    greys = {
        key: str(round(sum(w * part for w, part in zip(_LUMINANCE, to_rgb(settings[key]), strict=True)), 3))
        for key in coloured
        if settings[key] != "none"
    }
    return settings | greys | {"axes.prop_cycle": black}
