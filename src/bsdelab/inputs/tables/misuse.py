"""What suggests that a table is not read as its author meant."""

from bsdelab.inputs.formulas import Call, Tree
from bsdelab.inputs.tables.functions import Tabulated


def is_turned(table: Tabulated, tree: Tree, T: float, x0: tuple[float, ...]) -> bool:
    """Whether the tree reads a surface at t and x0 where it is flat, and its transpose would not be."""
    if not isinstance(tree, Call):
        return False
    if tree.function != table or len(table.axes) != 2:
        return any(is_turned(table, argument, T, x0) for argument in tree.arguments)
    ranges = {"t": (0.0, T)} | {f"x{k + 1}": (x, x) for k, x in enumerate(x0)}
    spans = [ranges[each] for each in tree.arguments if isinstance(each, str) and each in ranges]

    def meets(axes: tuple[tuple[float, ...], ...]) -> list[bool]:
        return [low <= axis[-1] and axis[0] <= high for (low, high), axis in zip(spans, axes, strict=True)]

    return len(spans) == 2 and not any(meets(table.axes)) and all(meets(table.axes[::-1]))
