"""What each column of someone else's results holds."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping

from bsdelab import limits
from bsdelab.errors import excerpt, unknown
from bsdelab.inputs.documents import KeyFault
from bsdelab.inputs.spreadsheets import Table, split_unit
from bsdelab.studies.planning import naming
from bsdelab.studies.planning.plan import UNKNOWN
from bsdelab.studies.planning.quantities import BARS

COMPONENTS = [f"Z0_{k}" for k in range(1, limits.GRID_DIMENSION + 1)]
# Each column, and its other headings once case, spaces and punctuation are gone.
RESULTS = {
    "Y0": "y|value|price",
    "Z0": "z",
    **{name: name.replace("0_", "").lower() for name in COMPONENTS},
    "Y0_error": "(abs|absolute)?(y0?)?(abs|absolute)?err(or)?(in|of)?(y0?)?",
    "Z0_error": "(abs|absolute)?(z0?(abs|absolute)?err(or)?|err(or)?(in|of)?z0?)",
    **dict.fromkeys(("E_Y", "E_Z", "sqrt_E_Y", "sqrt_E_Z"), ""),
}
_COLUMNS = (
    RESULTS
    | dict.fromkeys(BARS.values(), "")
    | {
        "n": "nt|(numberof|n)?(time)?stepsn?",
        "h": "dt|[δ∆]t|deltat|(time)?stepsizeh?|timesteph",
        "label": "method|scheme|series|name",
        "cpu_time": "(cpu|run|cputime|runtime|time)(in)?(s|sec|secs|seconds)?|seconds",
        "driver_evaluations": "evaluations",
    }
)
_SPREAD = re.compile(
    r"(?P<before>[yz])?0?(±|\+/|pm|s[de]|std?(dev|err|error)?|standard(deviation|error)|errorbars?|uncertainty)"
    r"(of|in)?(?P<after>[yz])?0?"
)
# What a table may well hold, and no figure needs.
_ASIDE = re.compile(r"(.*(rate|order|slope)s?|cr|eoc|notes?|comments?|remarks?|index|unnamed\d*|)")
# Papers write e_Y for an error and E[Y] for a mean, so no other spelling is taken for these.
_MEAN_SQUARES = ("E_Y", "E_Z")


def folded(text: str) -> str:
    """It keeps the signs that make another quantity of a name, as in ∆Y and error/Y0."""
    spelt = unicodedata.normalize("NFKC", text).replace("√", "sqrt").casefold()
    return re.sub(r"[^\w%∆±+/]|_", "", spelt)


class Headings:
    """`named` has the user's heading for some of our columns. A column may hold the key that is `swept`.

    Where the study `has_unknowns`, one may name them.
    """

    def __init__(self, named: Mapping[str, str], swept: str | None, has_unknowns: bool = False) -> None:
        self.named, self.swept = named, swept
        self.short = swept and swept.removeprefix(naming.PARAMETER)
        self.columns = _COLUMNS | ({UNKNOWN: ""} if has_unknowns and self.short != UNKNOWN else {})
        for name in named:
            if name not in (*self.columns, self.short):
                raise KeyFault(
                    ("columns", name), unknown("column", name, filter(None, [*self.columns, self.short]))
                )

    @property
    def expected(self) -> str:
        if self.named:
            return " and ".join(map(excerpt, dict.fromkeys(["n", *self.named.values()])))
        return f"n and one of Y0_error, Z0_error, sqrt_E_Y, sqrt_E_Z, Y0 or Z0 (if they differ, {advice([])})"

    def is_known(self, heading: str) -> bool:
        return bool(self._column(heading) or _looks_like_a_mean_square(heading))

    def _column(self, heading: str) -> str | None:
        alike = [name for name, given in self.named.items() if folded(heading) == folded(given) != ""]
        for name in [name for name, given in self.named.items() if heading == given] + alike:
            return self.swept if name == self.short else name
        if self.short and self.short not in self.named and folded(heading) == folded(self.short):
            return self.swept
        for name, others in self.columns.items():
            # Once the results are named, the other columns of results are another method's.
            is_free = name not in self.named and not (name in RESULTS and self.named.keys() & RESULTS)
            bare = split_unit(heading, name == "cpu_time")[0]
            is_alike = folded(bare) and re.fullmatch(f"{folded(name)}|{others}", folded(bare))
            if is_free and (bare == name if name in _MEAN_SQUARES else is_alike):
                return name
        return None

    def of(self, table: Table) -> tuple[dict[str, int], list[str]]:
        """The place of each column that is read, and the headings of those that the user may think are."""
        places: dict[str, list[int]] = defaultdict(list)
        unread: list[str] = []
        to_the_left: list[str] = []
        for index, cell in enumerate(table.headings):
            name = self._column(cell.text) or (None if self.named else _bars_of(cell.text, to_the_left))
            if name:
                places[name].append(index)
            elif not self.named and not _ASIDE.fullmatch(folded(cell.text)):
                unread.append(cell.text)
            to_the_left.append(name or "")
        first, columns = table.headings[0], {}
        for name, found in places.items():
            exact = [index for index in found if table.headings[index].text == self.named.get(name, name)]
            if len(exact or found) > 1:
                both = " and ".join(excerpt(table.headings[index].text) for index in found)
                raise table.fault(first, f"{both} could each be {name}; with distinct headings, {advice([])}")
            columns[name] = (exact or found)[0]
        for name, heading in self.named.items():
            if (self.swept if name == self.short else name) not in columns:
                raise table.fault(first, unknown("heading", heading, (cell.text for cell in table.headings)))
        if not columns.keys() & RESULTS:
            raise table.fault(first, f"no column holds errors or values; {advice(unread)}")
        return columns, unread


def advice(unread: list[str]) -> str:
    for heading in filter(_looks_like_a_mean_square, unread):
        letter = folded(split_unit(heading, False)[0])[1].upper()
        return (
            f"say what {excerpt(heading)} is, as in columns: {{{letter}0_error: {excerpt(heading)}}}, "
            f"with E_{letter} for a mean square, and sqrt_E_{letter} for its root"
        )
    return "say what each column holds, as in columns: {n: steps, Y0_error: abs. error}"


def _looks_like_a_mean_square(heading: str) -> bool:
    return folded(split_unit(heading, False)[0]) in map(folded, _MEAN_SQUARES)


def _bars_of(heading: str, to_the_left: list[str]) -> str | None:
    """A column such as std belongs to the one before it, and Z0 std to the last with that letter."""
    if not (spread := _SPREAD.fullmatch(folded(split_unit(heading, False)[0]))):
        return None
    letter = (spread["before"] or spread["after"] or "").upper()
    owners = [name for name in to_the_left if letter in name and (name in RESULTS or not letter)]
    return BARS.get(owners[-1]) if owners else None
