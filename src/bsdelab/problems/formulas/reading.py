"""The tree of the formula at one of a problem's keys, with the variables that this key allows."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from bsdelab import limits
from bsdelab.errors import InputError
from bsdelab.inputs.documents import KeyFault
from bsdelab.inputs.formulas import Tree, parse
from bsdelab.inputs.tokens import names_in
from bsdelab.inputs.vectors import bare_parameters, is_vector, parse_vectors, written_out
from bsdelab.inputs.yaml_tree import KeyPath
from bsdelab.problems.conditions import keys
from bsdelab.problems.jumps import keys as jump_keys

_STILL_A_VECTOR = (
    "is a vector, since a bare {} has d coordinates, and must be one number. "
    "Reduce it with sum, mean, prod, norm, max or min, or name a coordinate, as in {}"
)


class Scope(NamedTuple):
    """What the formulas of one problem may name."""

    T: float
    d: int
    # Whether a bare x or z is a vector, and not the one coordinate.
    has_vectors: bool
    has_jumps: bool
    # The constants, the tables and any unknowns of a system.
    names: Mapping[str, Tree]

    def tree(self, path: KeyPath, text: str, row: int) -> Tree:
        try:
            tree = self._parsed(text, is_terminal=path[0] == "terminal")
            if self.d > 1 and is_vector(tree) and not may_be_vector(path):
                name = min(bare_parameters(tree), default=None)
                vector, coordinate = (name, f"{name}[1]") if name else ("x or z", "x1")
                raise InputError(_STILL_A_VECTOR.format(vector, coordinate))
            if self.has_vectors and self.d <= limits.GRID_DIMENSION:
                tree = written_out(tree, self.d, row)
        except InputError as error:
            raise KeyFault(path, str(error)) from None
        if self.has_jumps:
            jump_keys.check_variables(path, tree)
        keys.check_variables(path, tree)
        return tree

    def _parsed(self, text: str, is_terminal: bool) -> Tree:
        names = self._variables(is_terminal)
        aliases = _aliases([*names, "x", "z"], is_terminal)
        if "u_x" in text:
            names |= keys.derivative_names(names_in(text), self.d)
        names |= self.names
        if self.has_vectors:
            return parse_vectors(text, names, aliases, self.d)
        return parse(text, names, aliases)

    def _variables(self, is_terminal: bool) -> dict[str, Tree]:
        """In many dimensions only the first and the last coordinate are listed. The parser knows the rest."""
        axes = range(1, self.d + 1) if self.d <= limits.GRID_DIMENSION else (1, self.d)
        names: dict[str, Tree] = {"t": self.T if is_terminal else "t", "T": self.T}
        for letter in "xz":
            if not self.has_vectors:
                names[letter] = f"{letter}1"
            names |= {f"{letter}{k}": f"{letter}{k}" for k in axes}
        names["y"] = "y"
        if self.has_jumps:
            names |= {"J": jump_keys.MARK, "U": jump_keys.CHANGE}
        return names


def may_be_vector(path: KeyPath) -> bool:
    """Whether the formula there is a whole drift, diffusion or size of jumps, and not one entry of a list."""
    is_size = len(path) == 3 and (path[0], path[2]) == ("jumps", "size")
    return is_size or path in (("drift",), ("diffusion",))


def _aliases(variables: Iterable[str], is_terminal: bool) -> dict[str, str]:
    """The variables as a paper has them: X_t, Z_t and x_1. A bare X may be a strike, so it is left out."""
    aliases = {}
    for name in variables:
        if name[0] in "xyz":
            aliases[f"{name.upper()}_{'T' if is_terminal else 't'}"] = name
            aliases |= {f"{name[0]}_{name[1:]}": name} if name[1:] else {}
    return aliases
