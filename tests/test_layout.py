"""The shape of the package: imports run one way, and no folder is a heap."""

import ast
from collections import Counter
from graphlib import TopologicalSorter

from bsdelab.locations import PACKAGE

# A part may import those above it. The parts of one line may import each other.
LAYERS = [
    "version",
    "locations",
    "limits",
    "errors",
    "arrays",
    "caching",
    "threads",
    "numerics",
    "inputs",
    "problems",
    "schemes",
    "expectations",
    "stepping",
    "accuracy",
    "runs",
    "studies.layout",
    "studies.markup",
    "studies.planning",
    "studies.solving",
    "studies.timing",
    "studies.analysis",
    "studies.claims",
    "studies.workflow",
    "figures",
    "archive",
    "scripting",
    "cli",
    "__main__",
]
RANKS = {part: rank for rank, layer in enumerate(LAYERS) for part in layer.split()}
MOST_MODULES = 12
FILES = sorted(PACKAGE.rglob("*.py"))


def rank(module):
    parts = module.split(".")
    found = RANKS.get(".".join(parts[:2]), RANKS.get(parts[0]))
    assert found is not None, f"{module} has no place in LAYERS"
    return found


def imported_by(file):
    """Those inside functions too."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_run_one_way():
    modules = {".".join(file.relative_to(PACKAGE).with_suffix("").parts): file for file in FILES}
    del modules["__init__"], modules["studies.__init__"]
    imports = [
        (module, name.removeprefix("bsdelab."))
        for module, file in modules.items()
        for name in imported_by(file)
        if name.startswith("bsdelab.")
    ]
    assert ("cli.main", "errors.InputError") in imports
    assert [(module, name) for module, name in imports if rank(name) > rank(module)] == []


def test_no_imports_form_a_circle():
    modules = {
        ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): file
        for file in FILES
    }
    graph = {
        module: {name if name in modules else name.rpartition(".")[0] for name in imported_by(file)}
        for module, file in modules.items()
    }
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("bsdelab.stepping.loop") < order.index("bsdelab.runs.api")


def test_each_constant_has_a_line_of_its_own():
    packed = [
        f"{file.name}:{node.lineno}"
        for file in FILES
        for node in ast.parse(file.read_text(encoding="utf-8")).body
        if isinstance(node, ast.Assign)
        and all(isinstance(each, ast.Tuple) for each in (*node.targets, node.value))
    ]
    assert packed == []


def test_no_folder_is_a_heap():
    sizes = Counter(file.parent for file in FILES)
    assert {folder: size for folder, size in sizes.items() if size > MOST_MODULES} == {}


def test_every_folder_says_what_happens_in_it():
    for folder in {file.parent for file in FILES}:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text(encoding="utf-8"))), folder


def test_nothing_outside_expectations_knows_of_a_method():
    outside = [file for file in FILES if PACKAGE / "expectations" not in file.parents]
    used = {
        name.split(".")[2]
        for file in outside
        for name in imported_by(file)
        if name.startswith("bsdelab.expectations.")
    }
    assert used == {"implicit", "interface", "method", "refusals", "sampling", "table", "stored", "unseen"}
