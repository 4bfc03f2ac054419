"""What the formulas of a problem in many dimensions show before they are compiled."""

from bsdelab.inputs import vectors
from bsdelab.inputs.formulas import Call, Tree, folded
from bsdelab.problems.spec import ProblemSpec


def is_diagonal(spec: ProblemSpec) -> bool:
    """Whether the diffusion is, before any correlation."""
    return all(
        path[0] == "drift" or len(set(path[1:])) < 2 or own.tree(path, text) == 0
        for own in spec.unknowns
        for path, text in own.coefficient_formulas()
    )


def has_independent_noises(spec: ProblemSpec) -> bool:
    return spec.correlation is None and is_diagonal(spec)


def has_extreme(spec: ProblemSpec) -> bool:
    """Whether the data take the greatest or the least of all the coordinates."""

    def within(tree: Tree) -> bool:
        return isinstance(tree, Call) and (
            tree.function in ("greatest", "least") or any(map(within, tree.arguments))
        )

    return any(
        within(own.tree(*entry))
        for own in spec.unknowns
        for entry in own.formulas()
        if entry[0][0] not in ("drift", "diffusion", "jumps")
    )


def drift_as_driver(spec: ProblemSpec) -> Tree:
    """b·∇u = Σ b_k z_k/σ_k, where the noises are independent."""
    trees = {path: spec.tree(path, text) for path, text in spec.coefficient_formulas()}

    def entry(key: str, k: int) -> Tree:
        if (key,) in trees:
            return at_index(trees[key,], float(k + 1))
        return trees.get((key, k, k), trees.get((key, k), 0.0))

    def term(drift: Tree, z: Tree, diffusion: Tree) -> Tree:
        return folded("/", folded("*", drift, z), diffusion)

    if ("drift",) in trees and ("diffusion",) in trees:
        z = Call(vectors.COORDINATE, ("z1", vectors.EACH))
        return Call("sum", (term(trees["drift",], z, trees["diffusion",]), vectors.EACH, 1.0, float(spec.d)))
    return Call(
        "+", tuple(term(entry("drift", k), f"z{k + 1}", entry("diffusion", k)) for k in range(spec.d))
    )


def at_index(tree: Tree, index: float) -> Tree:
    """One entry of a vector."""
    if not isinstance(tree, Call) or not vectors.is_vector(tree):
        return index if tree == vectors.EACH else tree
    return Call(tree.function, tuple(at_index(each, index) for each in tree.arguments))
