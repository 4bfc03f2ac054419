"""What a config file may hold. The descriptions here are those of the JSON Schema."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sized
from functools import partial
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    WithJsonSchema,
    model_validator,
)

from bsdelab import limits
from bsdelab.errors import nearest
from bsdelab.inputs.documents import KeyFault, Model
from bsdelab.inputs.values import (
    Absolute,
    Bytes,
    Inches,
    Integer,
    Listed,
    Number,
    Numbers,
    Parameter,
    Positive,
    between,
    one_of,
    to_list,
    to_number,
    to_numbers,
)
from bsdelab.problems.keys import Dimension
from bsdelab.runs import settings
from bsdelab.schemes.scheme import COEFFICIENTS
from bsdelab.studies import layout
from bsdelab.studies.planning.quantities import MEASURES, OF_A_RUN, OF_A_SWEEP, QUANTITIES

_Item = TypeVar("_Item")
# A label, caption or statement may have this many characters, which is far above real use.
_TEXT_LENGTH = 4_000


def _not_empty(values: tuple[_Item, ...]) -> tuple[_Item, ...]:
    if not values:
        raise ValueError("the list is empty")
    return values


def _one_line(text: str) -> str:
    if len(text) > _TEXT_LENGTH:
        raise ValueError(f"longer than the limit of {_TEXT_LENGTH:,} characters")
    line = " ".join(text.split())
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in line):
        raise ValueError("holds a control character; in double quotes, write a backslash twice")
    return unicodedata.normalize("NFC", line)


def _words(value: Any) -> list[Any]:
    return re.split(r"[,\s]+", value.strip()) if isinstance(value, str) else to_list(value)


def _points(value: Any) -> tuple[float, ...] | tuple[tuple[float, ...], ...]:
    """A list of numbers, or a list of such lists."""
    items = _not_empty(tuple(to_numbers(value)))
    if any(isinstance(item, Sized) and not isinstance(item, str) for item in items):
        return tuple(tuple(map(to_number, to_numbers(item))) for item in items)
    return tuple(map(to_number, items))


Several = Annotated[tuple[_Item, ...], Listed, AfterValidator(_not_empty)]
# Numbers may also come as one piece of text, such as 8 16 32.
Swept = Annotated[tuple[_Item, ...], BeforeValidator(to_numbers), AfterValidator(_not_empty)]
Counted = Annotated[
    tuple[_Item, ...], BeforeValidator(partial(to_numbers, is_whole=True)), AfterValidator(_not_empty)
]
Text = Annotated[str, AfterValidator(_one_line)]
# JSON has no infinity.
_MaybeInfinite = Annotated[
    _Item,
    PlainSerializer(lambda value: "inf" if value == math.inf else value),
    WithJsonSchema({"type": ["number", "string"]}),
]
MomentOrder = _MaybeInfinite[settings.MomentOrder]
WeightClass = _MaybeInfinite[settings.WeightClass]
ZTolerance = _MaybeInfinite[settings.ZTolerance]
Points = Annotated[
    Number, BeforeValidator(lambda v: v.strip().removesuffix("pt") if isinstance(v, str) else v)
]
Format = Annotated[str, one_of(*layout.FORMATS), BeforeValidator(lambda name: str(name).lstrip("."))]
Target = Annotated[
    str,
    BeforeValidator(lambda value: str(value) if isinstance(value, int | float) else value),
    WithJsonSchema({"type": ["number", "string", "boolean"]}),
]


class Axes(Model):
    """The keys in which a list gives one series for each value."""

    problem: Several[str] = Field((), description="A catalogue name, or the path of a problem file.")
    scheme: Several[str] = Field((), description="A built-in scheme, or the path of a scheme file.")
    r: Counted[settings.Lags] = Field((), description="The number of steps, for the families that take it.")
    K: Counted[MomentOrder] = Field((), description="The walk's moment order: odd, auto or inf.")
    start: Several[settings.Start] = Field(
        (), description="Starting values: exact, computed, runge-kutta or euler."
    )
    psi: Counted[WeightClass] = Field((), description="The class of the weight ψ.")
    phi: Counted[WeightClass] = Field((), description="The class of the weight φ.")
    forward: Several[settings.Forward] = Field((), description="The step of X: exact or euler.")
    grading: Swept[settings.Grading] = Field((), description="t_i = T(1 − (1 − i/n)^grading).")
    T: Swept[Positive] = Field((), description="Replaces the problem's horizon.")
    dimension: Counted[Dimension] = Field((), description="Replaces the problem's dimension.")
    expectations: Several[settings.Expectations] = Field(
        (), description="grid, differences, trains or regression; chosen by default."
    )
    samples: Counted[settings.Samples] = Field(
        (), description="With a scheme: a number of paths to regress on."
    )
    tol: Swept[Positive] = Field((), description="A tolerance to solve to, in place of a scheme and n.")
    z_tol: Swept[ZTolerance] = Field((), description="With tol: the error wanted in Z0, or inf.")
    parameters: dict[str, Swept[Parameter]] = Field(
        {}, description="Replace the problem's parameters. A list is a sweep; a vector is a list inside it."
    )
    scheme_parameters: dict[str, Swept[Number]] = Field({}, description="Replace the scheme's parameters.")

    @classmethod
    def advice_on_key(cls, key: str, data: Mapping[str, Any]) -> str | None:
        instead = {"steps": "write n", "order": "a family's order follows from r", "method": "write scheme"}
        if key in instead:
            return instead[key]
        if key == "at":
            return "a study takes further starting points as a list in x0, with a series for each"
        # With numbers for its value, `unknown` was more likely meant as a parameter.
        if key == "unknown" and not re.fullmatch(r"[-+\d.,e\[\]' ]+", str(data[key])):
            return "each unknown of a system gets a series; a claim picks one with where: {unknown: ...}"
        if key in ("driver", "terminal", "drift", "diffusion", "solution", "system"):
            return "an equation goes in a file of its own, which the key problem names"
        if nearest(key, cls.model_fields) or not re.search(r"\d", str(data[key])):
            return None
        return f"a parameter goes under parameters, or scheme_parameters, as in parameters: {{{key}: [1, 2]}}"


class Selection(Axes):
    """Picks series, or runs. A list means any of its values."""

    label: Several[Text] = ()
    unknown: Several[str] = Field((), description="The name of an unknown of a system.")
    n: Counted[settings.Steps] = ()
    x0: Numbers | None = Field(None, description="One starting point.")


class Runs(Axes):
    """The keys that a study and each of its series may set."""

    n: Counted[settings.Steps] = Field((), description="The ladder: the numbers of time steps.")
    x0: Annotated[Numbers | tuple[Numbers, ...], BeforeValidator(_points)] | None = Field(
        None, description="Replaces the problem's starting point. A list of points gives a series for each."
    )
    grid: settings.GridSettings | None = Field(None, description="The space grid; automatic by default.")
    max_memory: Bytes | None = Field(None, description="The limit above which a run is refused.")
    keep: settings.Keep | None = Field(None, description="all stores y and z at every t.")
    diagnostics: bool | None = Field(None, description="false skips E_Y, E_Z and the error in space.")
    sensitivities: settings.Names | None = Field(
        None, description="The parameters or tables to differentiate Y0 in, all in each series."
    )


class Entry(Runs):
    """One combination, over the study's other keys."""

    label: Text = Field("", description="The series' name in figures and tables.")


class Figure(Model):
    """How the study is drawn."""

    measures: Several[Annotated[str, one_of(*MEASURES)]] = Field((), description="The errors to draw.")
    panels: str | None = Field(None, description="A key that varies: one panel for each of its values.")
    against: Text = Field("n", description="n, evaluations, cpu_time, or a key or parameter that varies.")
    quantity: Several[Annotated[str, one_of(*OF_A_SWEEP)]] = Field(
        (), description=f"What to draw against a key: {', '.join(OF_A_SWEEP)}."
    )
    x_label: Text = ""
    y_label: Text = ""
    title: Text = ""
    caption: Text = ""

    @classmethod
    def advice_on_key(cls, key: str, data: Mapping[str, Any]) -> str | None:
        return f"write style: {{{key}: ...}} beside figure" if key in Style.model_fields else None


class Style(Model):
    """A journal's demands on figures."""

    file: str | None = Field(None, description="A matplotlib style file. The other keys go over it.")
    width: Annotated[Inches, between(1, limits.FIGURE_INCHES)] | None = Field(
        None, description="Of the whole figure, such as 84mm or 3.4in."
    )
    panel_height: Annotated[Inches, between(0.5, limits.FIGURE_INCHES)] | None = None
    font: Text | None = Field(None, description="serif, sans-serif, Computer Modern, or an installed font.")
    font_size: Annotated[Points, between(4, limits.FONT_POINTS)] | None = Field(
        None, description="In points."
    )
    black_and_white: bool | None = None
    formats: Annotated[tuple[Format, ...], BeforeValidator(_words)] | None = Field(
        None, description=f"Written beside PDF and PNG: {', '.join(layout.FORMATS)}."
    )
    dpi: Annotated[Integer, between(50, limits.DPI)] | None = None
    math: bool | None = Field(None, description="true sets $...$ in labels as mathematics.")

    def over(self, other: "Style") -> "Style":
        return other.model_copy(update=self.model_dump(exclude_none=True))


class Outside(Model):
    """Someone else's results."""

    file: str = Field(description="A CSV file with the column n, and errors or values.")
    label: Text = Field("", description="The series' name; by default the file's.")
    columns: dict[str, Text] = Field({}, description="The file's heading for each of our columns.")
    where: Selection | None = Field(None, description="Which equation they are for, if there are several.")


def or_its_file(value: Any) -> Any:
    """A file's name stands for {file: name}."""
    return {"file": value} if isinstance(value, str) else value


GivenOutside = Annotated[Outside, BeforeValidator(or_its_file)]
GivenStyle = Annotated[Style, BeforeValidator(or_its_file)]


class Claim(Model):
    """A statement that must hold for every series or run that `where` picks."""

    statement: Text
    section: Text = Field("", description="Where the statement is made.")
    where: Selection | None = None
    quantity: Several[Annotated[str, one_of(*QUANTITIES)]] = Field(description=", ".join(QUANTITIES))
    equals: Several[Target] = Field((), description="A number, a formula, true, false or coefficients.")
    at_least: Target | None = None
    at_most: Target | None = None
    tolerance: Annotated[Absolute, between(0, limits.CONSTANT)] = 0.0
    relative_to: Selection | None = Field(None, description="Divide by the series that differs in these.")
    at_equal: Annotated[str, one_of("n", "evaluations")] = Field("n", description="n or evaluations.")

    @model_validator(mode="after")
    def _is_testable(self) -> Self:
        has_bounds = self.at_least is not None or self.at_most is not None
        if bool(self.equals) == has_bounds:
            raise ValueError("give either equals, or one or both of at_least and at_most")
        is_list = [quantity in COEFFICIENTS for quantity in self.quantity]
        if any(is_list) and (has_bounds or self.tolerance or not all(is_list)):
            raise KeyFault(
                "quantity", "coefficients are compared exactly, with equals, in a claim of their own"
            )
        if len(self.equals) > 1 and not any(is_list):
            raise KeyFault("equals", "takes one value; put quotes round a formula that has a comma")
        if not set(self.quantity) <= set(OF_A_RUN):
            if self.where and self.where.n:
                raise KeyFault(("where", "n"), "picks runs, and this quantity is one of a whole series")
            if self.relative_to:
                raise KeyFault("relative_to", f"applies to quantities of a run: {', '.join(OF_A_RUN)}")
        if self.relative_to and self.relative_to.n:
            raise KeyFault(("relative_to", "n"), "runs are compared at equal n or cost; leave n out")
        if self.at_equal != "n" and not self.relative_to:
            raise KeyFault("at_equal", "needs relative_to, the series to compare with")
        return self


class Study(Runs):
    """Series of runs that are collected, fitted and drawn together."""

    series: Several[Entry] = Field((), description="Combinations one by one, over the study's other keys.")
    experiment: Annotated[str, one_of(*settings.EXPERIMENTS)] = Field(
        "convergence", description=", ".join(settings.EXPERIMENTS)
    )
    seed: Annotated[Integer, between(0, 2**31 - 1)] = Field(
        0, description="Of a stability study's noise, or of the paths of a regression."
    )
    reference_tol: Positive = Field(1e-10, description="Of the finer solve, where a problem has no value.")
    jobs: Annotated[str, one_of("series", "run")] = Field("series", description="One job a series or a run.")
    timing: bool = Field(False, description="true measures each run's CPU time, into times.csv.")
    expected_warnings: Several[Annotated[Text, Field(min_length=1)]] = Field(
        (), description="Words of the warnings that the study provokes on purpose."
    )
    outside: Several[GivenOutside] = Field((), description="Others' results.")
    style: GivenStyle = Field(default_factory=lambda: Style.model_validate({}))
    figure: Figure = Field(default_factory=lambda: Figure.model_validate({}))
    claims: Annotated[tuple[Claim, ...], Listed, BeforeValidator(lambda claims: claims or ())] = ()


class Supplement(Model):
    """The front matter of results/supplement.zip."""

    title: Text | None = None
    authors: Annotated[tuple[Text, ...], Listed] = ()

    @property
    def shown_title(self) -> str:
        return self.title or "Numerical results for linear multi-step schemes for backward SDEs"


class Config(Model):
    """The studies that the workflow runs."""

    studies: dict[str, Study]
    style: GivenStyle = Field(default_factory=lambda: Style.model_validate({}))
    supplement: Supplement = Field(default_factory=Supplement)
