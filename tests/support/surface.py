"""The public surface as data, from whichever bsdelab is installed."""

import inspect

import typer

import bsdelab
from bsdelab.cli.main import app
from bsdelab.scripting.findings import Findings


def signatures():
    """For each public callable, its arguments in order: name, kind and default."""
    functions = ("solve", "open_run", "Problem", "Scheme", "evaluate", "paths", "plot", "study")
    callables = {name: getattr(bsdelab, name) for name in functions}
    callables["Problem.load"] = bsdelab.Problem.load
    callables |= {f"Findings.{name}": getattr(Findings, name) for name in ("plot", "to_latex", "save")}
    return {
        name: [
            f"{each.name} {each.kind.name} {'required' if each.default is each.empty else repr(each.default)}"
            for each in inspect.signature(function).parameters.values()
        ]
        for name, function in callables.items()
    }


def commands():
    """For each command, its arguments by position and its flags, each with what it takes."""
    root = typer.main.get_command(app)
    shown = {name: command for name, command in root.commands.items() if not command.hidden}
    return {name: list(_words(command)) for name, command in {"": root, **shown}.items()}


def _words(command):
    for position, each in enumerate(command.params):
        required = "required" if each.required else "optional"
        if each.param_type_name == "argument":
            yield f"argument {position} {required}"
        else:
            takes = "nothing" if each.is_flag else "values" if each.multiple else "a value"
            yield from (f"{flag} {takes} {required}" for flag in (*each.opts, *each.secondary_opts))


def keys(schema, node=None, prefix=""):
    """The dotted keys that a JSON Schema allows."""
    node = schema if node is None else node
    if not isinstance(node, dict):
        return set()
    if "$ref" in node:
        node = schema["$defs"][node["$ref"].rpartition("/")[2]]
    found = set()
    for name, child in node.get("properties", {}).items():
        found |= {prefix + name} | keys(schema, child, f"{prefix}{name}.")
    for child in (*node.get("anyOf", ()), node.get("items", False), node.get("additionalProperties", False)):
        found |= keys(schema, child, prefix)
    return found
